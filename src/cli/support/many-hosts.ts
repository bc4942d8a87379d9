// Shared by the commands that run on many hosts: choosing the hosts, and reporting which are still running.
import { UsageError } from '../../base/errors';
import { chooseHosts } from '../../hosts/choose';
import { type FanOut, type FanOutLimits, type HostRun, MAX_FANOUT } from '../../hosts/fan-out';
import { summaryOf } from '../../hosts/gather';
import { SshConfig } from '../../ssh/config/load';
import { type Destination, parseDestination } from '../../ssh/destination';
import type { Environment } from '../../ssh/environment';
import { savedSsh3Hosts } from '../../ssh/ssh3-hosts';
import { loadPreferences } from '../../storage/preferences';
import { isAsking, say, showStatus } from './output';

/**
 * When no host has changed state for this long, the results so far are printed, with the hosts still awaited.
 */
const LULL_MILLISECONDS = 3000;
const MAX_TIMEOUT_SECONDS = 1_000_000;
const MAX_NAMES_SHOWN = 20;

export interface ManyFlags {
  tag?: string[];
  hosts?: string[];
  fanout?: string;
  timeout?: string;
}

export function limitsOf({ fanout, timeout }: ManyFlags): FanOutLimits {
  if (fanout !== undefined && !(/^[1-9]\d*$/.test(fanout) && Number(fanout) <= MAX_FANOUT))
    throw new UsageError(`--fanout takes a number from 1 to ${MAX_FANOUT}, and not "${fanout}"`);
  const seconds = /^\d*\.?\d+$/.test(timeout ?? '') ? Number(timeout) : 0;
  if (timeout !== undefined && (seconds === 0 || seconds > MAX_TIMEOUT_SECONDS))
    throw new UsageError(
      `--timeout takes seconds, above 0 and up to ${MAX_TIMEOUT_SECONDS}, and not "${timeout}"`,
    );
  return {
    fanout: fanout === undefined ? undefined : Number(fanout),
    timeoutSeconds: seconds || undefined,
    isAsking,
  };
}

export function destinationsOf(flags: ManyFlags, environment: Environment): Destination[] {
  const preferences = loadPreferences(environment.paths);
  const aliases = new Set([...new SshConfig(environment).hosts.keys(), ...savedSsh3Hosts(preferences)]);
  const choice = { tags: flags.tag ?? [], globs: flags.hosts ?? [] };
  return chooseHosts([...aliases], preferences.hosts, choice).map((name) =>
    aliases.has(name) ? { host: name } : parseDestination(name),
  );
}

function nameAll(runs: HostRun[]): string {
  const names = runs.slice(0, MAX_NAMES_SHOWN).map(({ host }) => host);
  return names.join(', ') + (runs.length > names.length ? ` and ${runs.length - names.length} more` : '');
}

export interface Reporting {
  /** Prints the results of these hosts. Each host is passed exactly once. */
  print(ended: HostRun[]): void;
  /** Hold results back until there is a lull, so that identical ones can be grouped. */
  gathers?: boolean;
  /** Show no status line, and do not mention hosts that are merely slow. */
  isQuiet?: boolean;
}

export async function runAndReport(fanOut: FanOut, how: Reporting, signal: AbortSignal): Promise<void> {
  const { runs } = fanOut;
  const unprinted = new Set(runs);
  const named = new Set<HostRun>();
  let timer: NodeJS.Timeout | undefined;
  let states = '';
  const printEnded = (): void => {
    showStatus('');
    const ended = [...unprinted].filter((run) => run.state === 'ended');
    for (const run of ended) unprinted.delete(run);
    how.print(ended);
  };
  const onLull = (): void => {
    if (isAsking()) {
      timer?.refresh();
      return;
    }
    printEnded();
    if (how.isQuiet) return;
    if (unprinted.size < runs.length) say(`waiting for ${nameAll([...unprinted])}`);
    showStatus(summaryOf(runs));
  };
  const stopWatching = fanOut.watch(() => {
    const now = runs.map(({ state }) => state).join();
    if (now === states) return;
    states = now;
    for (const run of runs.filter((each) => each.state === 'silent' && !named.has(each))) {
      named.add(run);
      say(`sshdeck: ${run.host} has stopped answering`);
    }
    const isSettled = runs.every(({ state }) => state === 'ended' || state === 'slow to connect');
    if (isSettled || !how.gathers) printEnded();
    if (!how.isQuiet) showStatus(summaryOf(runs));
    clearTimeout(timer);
    timer = setTimeout(onLull, LULL_MILLISECONDS);
  });
  await fanOut.run(signal);
  stopWatching();
  clearTimeout(timer);
  printEnded();
}
