import { nameOf } from '../../base/byte-path';
import { Failure } from '../../base/errors';
import { formatRate, parseRate } from '../../base/format';
import { printable } from '../../base/text';
import { describeProgress, progressBar } from '../../files/copy/progress';
import { isSync } from '../../files/job';
import type { Queued, TransferQueue } from '../../files/queue';
import { siteName } from '../../files/sites';
import { prompt } from '../dialogs/form';
import { Sheet } from '../dialogs/sheet';
import type { Actions } from '../keys/bindings';
import { type DeckServices, need } from '../pane';
import { Cursor } from '../widgets/cursor';
import { clip, dim, type Line, shorten, styled } from '../widgets/line';

export const arrowOf = ({ from, to }: Queued): string => (from && !to ? '↓' : to && !from ? '↑' : '→');

function titleOf({ spec }: Queued): string {
  const [first = Buffer.alloc(0), ...others] = spec.sources;
  return `${isSync(spec) ? 'sync ' : ''}${printable(nameOf(first))}${others.length > 0 ? ` +${others.length}` : ''}`;
}

export function transferLine(item: Queued, width: number): Line {
  const { state, job, error = '' } = item;
  const start = [
    styled('accent', `${arrowOf(item)} `),
    ...clip([shorten(titleOf(item), width >> 2)], width >> 2),
    '  ',
  ];
  if (state === 'done') return [...start, styled('good', job?.summary ?? 'done')];
  if (state === 'failed') return [...start, styled('bad', `failed: ${error}`)];
  if (state !== 'running' || !job) return [...start, styled(state === 'paused' ? 'warn' : 'dim', state)];
  const words = describeProgress(job.progress).join('  ');
  return [
    ...start,
    styled('accent', progressBar(job.progress.fraction, width < 100 ? 10 : 30)),
    '  ',
    styled(job.progress.outage && 'warn', words),
  ];
}

/** The transfer queue as a list of its own, under the two sides. */
export class QueuePanel {
  isOpen = false;
  readonly cursor = new Cursor(() => this.queue.items.length);

  constructor(
    private readonly deck: DeckServices,
    private readonly queue: TransferQueue,
  ) {}

  readonly actions: Actions<'queue'> = {
    pause: () => this.queue[['running', 'waiting'].includes(this.item.state) ? 'pause' : 'resume'](this.item),
    retry: () => {
      for (const item of this.item.state === 'failed' ? [this.item] : this.queue.having('paused'))
        this.queue.resume(item);
    },
    cancel: () => this.queue.cancel(this.item),
    limit: () => this.askLimit(),
    earlier: () => this.shift(-1),
    later: () => this.shift(1),
    details: () => this.showDetails(this.item),
    clear: () => this.queue.clearFinished(),
    leave: () => {
      this.isOpen = false;
    },
  };

  open(): void {
    this.isOpen = true;
    this.cursor.index = this.queue.items.findIndex(({ state }) => state !== 'done' && state !== 'cancelled');
  }

  /** The one line that stands for the queue while it is closed. */
  summary(width: number): { line: Line; rest: Line } | undefined {
    const { queue } = this;
    const shown = queue.having('running')[0] ?? queue.having('paused', 'failed')[0] ?? queue.items.at(-1);
    if (!shown) return undefined;
    const counts = (['running', 'waiting', 'paused', 'failed'] as const).flatMap((state) => {
      const count = queue.having(state).filter((item) => item !== shown).length;
      return count > 0 ? [`${count} ${state}`] : [];
    });
    const stalled = shown.state === 'paused' || shown.state === 'failed';
    const keys = `${this.deck.keymap.keyFor('files', 'queue')} then ${this.deck.keymap.keyFor('queue', 'retry')} resumes`;
    return {
      line: transferLine(shown, width),
      rest: [dim(` ${[...counts, ...(stalled ? [keys] : [])].join(', ')} `)],
    };
  }

  private get item(): Queued {
    return need(this.queue.items[this.cursor.index], 'The queue is empty.');
  }

  private shift(by: number): void {
    const { item } = this;
    this.queue.shift(item, by);
    this.cursor.index = this.queue.items.indexOf(item);
  }

  private askLimit(): Promise<unknown> {
    const field = {
      label: 'Limit',
      value: this.queue.limit ? formatRate(this.queue.limit) : '',
      example: '500k or 2M a second; empty for none',
    };
    const apply = (text: string): void => {
      const rate = parseRate(text.trim() || '0');
      if (rate === undefined) throw new Failure('A speed is written as 500k or 2M.');
      this.queue.limit = rate;
    };
    return this.deck.ask(prompt('Speed limit for all transfers', field, apply));
  }

  private showDetails(item: Queued): Promise<unknown> {
    const { from, to, spec, job, error } = item;
    const failures = job?.failures.map(({ message }) => message) ?? [];
    const lines = [
      ...spec.sources.slice(0, 20).map((path) => `from  ${siteName(from)}:${printable(path)}`),
      `to    ${siteName(to)}:${printable(spec.target)}`,
      '',
      job?.summary ?? item.state,
      ...(job?.notices ?? []),
      ...new Set([...failures, ...(error ? [error] : [])]),
    ];
    return this.deck.ask(new Sheet(titleOf(item), lines, { width: 120 }));
  }
}
