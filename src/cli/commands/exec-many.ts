import { fstatSync } from 'node:fs';
import { UsageError } from '../../base/errors';
import { printableLines } from '../../base/text';
import { chooseHosts } from '../../hosts/choose';
import { DEFAULT_FANOUT, FanOut, type HostRun, hasFailed, MAX_FANOUT } from '../../hosts/fan-out';
import { gather, headingOf, summaryOf } from '../../hosts/gather';
import { SharedInput } from '../../hosts/shared-input';
import { SshConfig } from '../../ssh/config/load';
import { parseDestination } from '../../ssh/destination';
import { savedSsh3Hosts } from '../../ssh/ssh3-hosts';
import { loadPreferences } from '../../storage/preferences';
import type { RouteFlags } from '../support/flags';
import { print, printJsonList, say, showStatus } from '../support/output';
import { withPool } from '../support/with-pool';

const BLOCK_BYTES = 64 * 1024;

interface ManyFlags extends RouteFlags {
  tag?: string[];
  hosts?: string[];
  fanout?: string;
  json?: boolean;
  t?: boolean;
  n?: boolean;
}

function fanoutOf({ fanout = `${DEFAULT_FANOUT}` }: ManyFlags): number {
  if (/^[1-9]\d*$/.test(fanout) && Number(fanout) <= MAX_FANOUT) return Number(fanout);
  throw new UsageError(`--fanout takes a number from 1 to ${MAX_FANOUT}, and not "${fanout}"`);
}

/** Whole lines, a block at a time: millions of them at once would take many times their size in memory. */
function* linesIn(chunks: Buffer[]): Iterable<string[]> {
  const bytes = Buffer.concat(chunks);
  for (let start = 0; start < bytes.length; ) {
    const end = bytes.indexOf('\n', start + BLOCK_BYTES) + 1 || bytes.length;
    yield printableLines(bytes.subarray(start, end));
    start = end;
  }
}

function printGathered(runs: HostRun[]): void {
  showStatus('');
  for (const group of gather(runs)) {
    const { stdout, stderr, error } = group.run;
    print([`== ${headingOf(group)}`]);
    for (const lines of linesIn(stdout)) print(lines);
    for (const lines of linesIn(stderr)) lines.forEach(say);
    if (error) say(`sshdeck: ${error}`);
  }
}

function jsonOf({ host, status, stdout, stderr, error }: HostRun): object {
  const complaint = error === undefined ? '' : `sshdeck: ${error}\n`;
  return {
    ...{ host, status, stdout: Buffer.concat(stdout).toString() },
    ...{ stderr: `${Buffer.concat(stderr)}${complaint}`, error: error ?? null },
  };
}

export function execMany(words: string[], flags: ManyFlags): Promise<number> {
  const command = words.join(' ');
  if (command === '') throw new UsageError('exec takes a command');
  if (flags.t) throw new UsageError('-t is for one host');
  const fanout = fanoutOf(flags);
  const input =
    flags.n || process.stdin.isTTY ? undefined : new SharedInput(process.stdin, fstatSync(0).size);
  const work: Parameters<typeof withPool>[1] = async (pool, signal) => {
    const { environment } = pool;
    const preferences = loadPreferences(environment.paths);
    const aliases = new Set([...new SshConfig(environment).hosts.keys(), ...savedSsh3Hosts(preferences)]);
    const choice = { tags: flags.tag ?? [], globs: flags.hosts ?? [] };
    const destinations = chooseHosts([...aliases], preferences.hosts, choice).map((name) =>
      aliases.has(name) ? { host: name } : parseDestination(name),
    );
    const fanOut = new FanOut(pool, destinations, command, fanout, input);
    const { runs } = fanOut;
    const unprinted = new Set(runs);
    const printEnded = (): void =>
      printGathered([...unprinted].filter((run) => run.state === 'ended' && unprinted.delete(run)));
    fanOut.watch(() => {
      // What the others said does not wait for a host that may be dead.
      if (!flags.json && runs.every(({ state }) => state === 'ended' || state === 'slow to connect'))
        printEnded();
      if (process.stderr.isTTY) showStatus(summaryOf(runs));
    });
    await fanOut.run(signal);
    showStatus('');
    if (flags.json) await printJsonList(runs, jsonOf);
    else say(summaryOf(runs));
    signal.throwIfAborted();
    return Number(runs.some(hasFailed));
  };
  return withPool(flags, work, { session: { type: 'exec', command } });
}
