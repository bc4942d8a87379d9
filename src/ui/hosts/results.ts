// The dialog that shows the output of a task on several hosts as it arrives.
import { Canceller } from '../../base/async';
import { printableLines } from '../../base/text';
import { FanOut, type HostRun, hasFailed, type Task } from '../../hosts/fan-out';
import { gather, headingOf, summaryOf } from '../../hosts/gather';
import { type Destination, formatDestination } from '../../ssh/destination';
import { confirmation, Sheet } from '../dialogs/sheet';
import { dim, type StyledText, styled } from '../widgets/line';
import type { Style } from '../widgets/theme';
import { paragraph } from '../widgets/wrapping';
import type { HostsServices } from './services';

const MAX_NAMES_SHOWN = 30;
/** The most that is shown of each stream, for each group of hosts. */
const SHOWN_BYTES = 32 * 1024;
/** How much of the latest output is shown for a host that has not finished. */
const LATEST = { chunks: 8, bytes: 2048, lines: 5 };
const REDRAW_MILLISECONDS = 100;

export function nameHosts(destinations: Destination[]): string {
  const more =
    destinations.length > MAX_NAMES_SHOWN ? ` and ${destinations.length - MAX_NAMES_SHOWN} more` : '';
  return destinations.slice(0, MAX_NAMES_SHOWN).map(formatDestination).join(', ') + more;
}

function outputLines(chunks: Buffer[], width: number, style?: Style): StyledText[] {
  const total = chunks.reduce((sum, { length }) => sum + length, 0);
  const shown = printableLines(Buffer.concat(chunks, Math.min(total, SHOWN_BYTES)));
  return [
    ...shown.flatMap((line) => paragraph(line, width, style)),
    ...(total > SHOWN_BYTES ? [[dim('The rest is not shown here. From a shell, sshdeck prints more.')]] : []),
  ];
}

function latestLines(chunks: Buffer[], style?: Style): StyledText[] {
  return printableLines(Buffer.concat(chunks.slice(-LATEST.chunks)).subarray(-LATEST.bytes))
    .slice(-LATEST.lines)
    .map((line) => [styled(style, line)]);
}

function unfinishedLines({ host, state, stdout, stderr }: HostRun): StyledText[] {
  const lines = [...latestLines(stdout), ...latestLines(stderr, 'warn')];
  if (state === 'silent') return [[], [styled('bad', `${host} has stopped answering`)], ...lines];
  return lines.length > 0 ? [[], [styled('accent', `${host}: running`)], ...lines] : [];
}

export function describeRuns(runs: HostRun[], width: number): StyledText[] {
  const waitingFor = runs.filter(({ state }) => state !== 'ended' && state !== 'waiting');
  return [
    [styled('bold', summaryOf(runs))],
    ...(waitingFor.length > 0
      ? paragraph(`Waiting for ${waitingFor.map(({ host }) => host).join(', ')}`, width, 'dim')
      : []),
    ...gather(runs.filter(({ state }) => state === 'ended')).flatMap((group) => [
      [],
      ...paragraph(headingOf(group), width, hasFailed(group.run) ? 'bad' : 'good'),
      ...outputLines(group.run.stdout, width),
      ...outputLines(group.run.stderr, width, 'warn'),
      ...(group.run.error ? paragraph(group.run.error, width, 'warn') : []),
    ]),
    ...waitingFor.flatMap(unfinishedLines),
  ];
}

class Results extends Sheet {
  /** While this is set, closing the dialog asks for confirmation with this text. */
  warning: string | undefined;

  constructor(
    private readonly deck: HostsServices,
    title: string,
    runs: HostRun[],
  ) {
    super(title, (width) => describeRuns(runs, width), { width: 160 });
  }

  override close(): void {
    if (this.warning === undefined) super.close();
    else
      void this.deck.ask(confirmation('Stop?', [this.warning], 'stop')).then((yes) => {
        if (yes) super.close();
      });
  }
}

export interface ResultsOptions {
  title: string;
  /**
   * Tells the user what happens if they stop the task early. Omit it for a task that changes nothing. The
   * dialog then closes by itself when the task ends.
   */
  ifStopped?: string;
}

/** Runs a task on the hosts and shows the results. Closing the dialog stops the task. */
export async function runWithResults(
  deck: HostsServices,
  destinations: Destination[],
  task: Task,
  { title, ifStopped }: ResultsOptions,
): Promise<HostRun[]> {
  const fanOut = new FanOut(deck.pool, destinations, task);
  const results = new Results(deck, title, fanOut.runs);
  const stop = new Canceller();
  let timer: NodeJS.Timeout | undefined;
  results.warning = ifStopped && `Some hosts have not finished. ${ifStopped}`;
  fanOut.watch(() => {
    if (timer) return;
    timer = setTimeout(() => {
      timer = undefined;
      results.layOut();
      deck.changed();
    }, REDRAW_MILLISECONDS);
  });
  const asking = deck.ask(results);
  const running = fanOut.run(stop.signal).then(() => {
    results.warning = undefined;
    if (ifStopped === undefined) results.close();
  });
  await asking;
  stop.abort();
  await running;
  return fanOut.runs;
}
