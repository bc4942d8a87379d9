import { Failure } from '../../base/errors';
import { formatRate, parseRate } from '../../base/format';
import { printable } from '../../base/text';
import type { Queued, TransferQueue } from '../../files/queue';
import { siteLabel } from '../../files/site';
import { prompt } from '../dialogs/form';
import { Sheet } from '../dialogs/sheet';
import type { Actions } from '../keys/bindings';
import { need } from '../pane';
import { Cursor } from '../widgets/cursor';
import { dim, filling, type Row } from '../widgets/line';
import type { QueueModel } from './model';
import type { FilesServices } from './services';
import { titleOf, transferLine } from './transfer-line';

/** The transfer queue as a list of its own, under the two sides. */
export class QueuePanel {
  isOpen = false;
  readonly cursor = new Cursor(() => this.queue.items.length);

  constructor(
    private readonly deck: FilesServices,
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

  get model(): QueueModel {
    const { isOpen, queue, cursor } = this;
    return {
      isOpen,
      items: queue.items,
      cursor: cursor.model,
      bytesPerSecond: queue.limit,
      summary: (width) => this.summary(width),
      onClick: (row) => (this.isOpen ? cursor.click(row) : this.open()),
    };
  }

  private summary(width: number): Row {
    const { queue } = this;
    const shown = queue.having('running')[0] ?? queue.having('paused')[0] ?? queue.items.at(-1);
    if (!shown) return [];
    const counts = (['running', 'waiting', 'paused', 'failed'] as const).flatMap((state) => {
      const all = queue.having(state);
      return all.some((item) => item !== shown) ? [`${all.length} ${state}`] : [];
    });
    const stalled = shown.state === 'paused' || shown.state === 'failed';
    const keys = `${this.deck.keymap.keyFor('files', 'queue')} then ${this.deck.keymap.keyFor('queue', 'retry')} resumes`;
    const rest = [...counts, ...(stalled ? [keys] : [])].join(', ');
    return [filling([' ', ...transferLine(shown, width)]), dim(` ${rest} `)];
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
      ...spec.sources.slice(0, 20).map((path) => `from  ${siteLabel(from)}:${printable(path)}`),
      `to    ${siteLabel(to)}:${printable(spec.target)}`,
      '',
      job?.summary ?? item.state,
      ...(job?.notices ?? []),
      ...new Set([...failures, ...(error ? [error] : [])]),
    ];
    return this.deck.ask(new Sheet(titleOf(item), lines, { width: 120 }));
  }
}
