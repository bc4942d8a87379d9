// One command on several hosts, and what each said.

import { Canceller } from '../../base/async';
import { Failure } from '../../base/errors';
import { plural } from '../../base/format';
import { printableLines } from '../../base/text';
import { FanOut, type HostRun, hasFailed } from '../../hosts/fan-out';
import { gather, headingOf, summaryOf } from '../../hosts/gather';
import { type Destination, formatDestination } from '../../ssh/destination';
import { prompt } from '../dialogs/form';
import { confirmation, Sheet } from '../dialogs/sheet';
import { dim, type Line, styled } from '../widgets/line';
import type { Style } from '../widgets/theme';
import { paragraph } from '../widgets/wrapping';
import type { HostsServices } from './services';

const MAX_NAMES_SHOWN = 30;
/** Of each stream of each group of hosts. */
const SHOWN_BYTES = 32 * 1024;
const REDRAW_MILLISECONDS = 100;

function outputLines(chunks: Buffer[], width: number, style?: Style): Line[] {
  const total = chunks.reduce((sum, { length }) => sum + length, 0);
  const shown = printableLines(Buffer.concat(chunks, Math.min(total, SHOWN_BYTES)));
  return [
    ...shown.flatMap((line) => paragraph(line, width, style)),
    ...(total > SHOWN_BYTES ? [[dim('The rest is not shown here. "sshdeck exec" prints more.')]] : []),
  ];
}

function layOut(runs: HostRun[], width: number): Line[] {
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
  ];
}

class Results extends Sheet {
  isRunning = true;

  constructor(
    private readonly deck: HostsServices,
    command: string,
    runs: HostRun[],
  ) {
    super(command, (width) => layOut(runs, width), { width: 160 });
  }

  override close(): void {
    if (!this.isRunning) return void super.close();
    const text = ['Some hosts have not finished. A command that has started there may go on unseen.'];
    void this.deck.ask(confirmation('Stop?', text, 'stop')).then((yes) => yes && super.close());
  }
}

export async function runCommand(deck: HostsServices, destinations: Destination[]): Promise<void> {
  const names = destinations.map(formatDestination);
  const more = names.length > MAX_NAMES_SHOWN ? ` and ${names.length - MAX_NAMES_SHOWN} more` : '';
  const check = (text: string): void => {
    if (text.trim() === '') throw new Failure('Type a command.');
  };
  const field = { label: 'Command', example: 'e.g. uptime' };
  const intro = [`${names.slice(0, MAX_NAMES_SHOWN).join(', ')}${more}`];
  const typed = await deck.ask(prompt(`Run on ${plural(names.length, 'host')}`, field, check, intro));
  if (!typed) return;
  const fanOut = new FanOut(deck.pool, destinations, typed.text);
  const results = new Results(deck, typed.text, fanOut.runs);
  const stop = new Canceller();
  let timer: NodeJS.Timeout | undefined;
  fanOut.watch(() => {
    if (timer) return;
    timer = setTimeout(() => {
      timer = undefined;
      results.layOut();
      deck.changed();
    }, REDRAW_MILLISECONDS);
  });
  const running = fanOut.run(stop.signal).then(() => {
    results.isRunning = false;
  });
  await deck.ask(results);
  stop.abort();
  await running;
  deck.messages.say(`${summaryOf(fanOut.runs)}.`);
}
