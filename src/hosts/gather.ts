// Hosts that gave the same outcome, shown once.
import { createHash } from 'node:crypto';
import { plural } from '../base/format';
import { type HostRun, hasFailed } from './fan-out';

export interface Gathered {
  hosts: string[];
  /** Any one of them. */
  run: HostRun;
}

/** Successes come first, and within each kind the largest group. */
export function gather(runs: HostRun[]): Gathered[] {
  const groups = new Map<string, Gathered>();
  for (const run of runs) {
    const digests = [run.stdout, run.stderr].map((chunks) =>
      chunks.reduce((hash, chunk) => hash.update(chunk), createHash('sha256')).digest('hex'),
    );
    const key = JSON.stringify([run.status, run.error, digests]);
    if (!groups.get(key)?.hosts.push(run.host)) groups.set(key, { hosts: [run.host], run });
  }
  return [...groups.values()].sort(
    (a, b) => Number(hasFailed(a.run)) - Number(hasFailed(b.run)) || b.hosts.length - a.hosts.length,
  );
}

export const headingOf = ({ hosts, run }: Gathered): string =>
  `${hosts.join(', ')}${hosts.length > 1 ? ` (${hosts.length})` : ''}: status ${run.status}${run.status === 0 && run.error ? ', cut short' : ''}`;

export function summaryOf(runs: HostRun[]): string {
  const ended = runs.filter(({ state }) => state === 'ended');
  const failed = ended.filter(hasFailed).length;
  const pending = runs.length - ended.length;
  const rest = [failed > 0 && `${failed} failed`, pending > 0 && `${pending} not finished`].filter(Boolean);
  return [`${plural(runs.length, 'host')}: ${ended.length - failed} ok`, ...rest].join(', ');
}
