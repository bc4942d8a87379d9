import { ignore, UsageError } from '../../base/errors';
import { printableLines } from '../../base/text';
import { CommandTask, type StreamName } from '../../hosts/command-task';
import { FanOut, type HostRun, hasFailed, MAX_FANOUT } from '../../hosts/fan-out';
import { gather, headingOf, summaryOf } from '../../hosts/gather';
import { SharedInput } from '../../hosts/shared-input';
import { SharedSudo } from '../../hosts/shared-sudo';
import { formatDestination } from '../../ssh/destination';
import type { RouteFlags } from '../support/flags';
import { destinationsOf, limitsOf, type ManyFlags, runAndReport } from '../support/many-hosts';
import { print, printJsonList, say } from '../support/output';
import { standardInput, standardInputSize } from '../support/standard-streams';
import { withPool } from '../support/with-pool';

const BLOCK_BYTES = 64 * 1024;

interface ExecFlags extends RouteFlags, ManyFlags {
  json?: boolean;
  stream?: boolean;
  sudo?: boolean;
  t?: boolean;
  n?: boolean;
}

/**
 * Yields the lines a block at a time, since millions of separate strings would take many times their size in
 * memory.
 */
function* linesIn(chunks: Buffer[]): Iterable<string[]> {
  const bytes = Buffer.concat(chunks);
  for (let start = 0; start < bytes.length; ) {
    const end = bytes.indexOf('\n', start + BLOCK_BYTES) + 1 || bytes.length;
    yield printableLines(bytes.subarray(start, end));
    start = end;
  }
}

function printGathered(runs: HostRun[]): void {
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
    host,
    status,
    stdout: Buffer.concat(stdout).toString(),
    stderr: `${Buffer.concat(stderr)}${complaint}`,
    error: error ?? null,
  };
}

function printLines({ host }: HostRun, stream: StreamName, lines: Buffer): Promise<void> {
  const text = printableLines(lines).map((line) => `${host}: ${line}\n`);
  return new Promise((resolve) => process[stream].write(text.join(''), () => resolve()));
}

function printFailures(runs: HostRun[]): void {
  for (const { host, status, error } of runs.filter(hasFailed))
    say(`sshdeck: ${host}: ${error ?? `status ${status}`}`);
}

export function execMany(words: string[], flags: ExecFlags): Promise<number> {
  const command = words.join(' ');
  const { json, stream } = flags;
  if (command === '') throw new UsageError('exec takes a command');
  if (flags.t) throw new UsageError('-t is for one host');
  if (stream && json) throw new UsageError('--stream and --json cannot be used together');
  const limits = limitsOf(flags);
  // Streamed commands such as `tail -f` never end, so by default as many hosts as possible run at once.
  if (stream) limits.fanout ??= MAX_FANOUT;
  const input =
    flags.n || process.stdin.isTTY
      ? undefined
      : new SharedInput(standardInput(), 'the command', standardInputSize());
  const work: Parameters<typeof withPool>[1] = async (pool, signal) => {
    const destinations = destinationsOf(flags, pool.environment);
    const sudo = flags.sudo
      ? new SharedSudo(destinations.map(formatDestination), pool.prompter, signal)
      : undefined;
    const task = new CommandTask(command, {
      input,
      start: sudo?.start,
      onLines: stream ? printLines : undefined,
    });
    const fanOut = new FanOut(pool, destinations, task, limits);
    const { runs } = fanOut;
    if (stream && runs.length > (limits.fanout ?? 0))
      say(`only ${limits.fanout} of the ${runs.length} hosts run at a time; the rest start as those end`);
    const printText = stream ? printFailures : printGathered;
    await runAndReport(
      fanOut,
      { print: json ? ignore : printText, gathers: !stream, isQuiet: stream },
      signal,
    );
    if (json) await printJsonList(runs, jsonOf);
    else say(summaryOf(runs));
    signal.throwIfAborted();
    return Number(runs.some(hasFailed));
  };
  return withPool(flags, work, { session: { type: 'exec', command } });
}
