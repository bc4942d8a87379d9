// Groups hosts that had the same outcome, so that it is shown once.
import { createHash } from 'node:crypto';
import { plural } from '../base/format';
import { type HostRun, hasFailed } from './fan-out';

export interface OutputGroup {
  hosts: string[];
  /** The run of the group's first host, which stands for all of them. */
  run: HostRun;
}

/** Successful groups come first, then failed ones, each with the largest first. */
export function gather(runs: HostRun[]): OutputGroup[] {
  const groups = new Map<string, OutputGroup>();
  for (const run of runs) {
    const digests = [run.stdout, run.stderr].map((chunks) =>
      chunks.reduce((hash, chunk) => hash.update(chunk), createHash('sha256')).digest('hex'),
    );
    const key = JSON.stringify([run.status, run.error, digests]);
    const group = groups.get(key);
    if (group) group.hosts.push(run.host);
    else groups.set(key, { hosts: [run.host], run });
  }
  return [...groups.values()].sort(
    (a, b) => Number(hasFailed(a.run)) - Number(hasFailed(b.run)) || b.hosts.length - a.hosts.length,
  );
}

export const headingOf = ({ hosts, run }: OutputGroup): string =>
  `${hosts.join(', ')}${hosts.length > 1 ? ` (${hosts.length})` : ''}: status ${run.status}${run.status === 0 && run.error ? ', cut short' : ''}`;

export function summaryOf(runs: HostRun[]): string {
  const ended = runs.filter(({ state }) => state === 'ended');
  const failed = ended.filter(hasFailed).length;
  const pending = runs.length - ended.length;
  const rest = [failed > 0 && `${failed} failed`, pending > 0 && `${pending} not finished`].filter(Boolean);
  return [`${plural(runs.length, 'host')}: ${ended.length - failed} ok`, ...rest].join(', ');
}
