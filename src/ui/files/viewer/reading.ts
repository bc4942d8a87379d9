// What the viewer shows of a file: all its lines or only those that match a filter, with or without line
// numbers.
import type { Stats } from '../../../files/file-system';
import { searchFile } from '../../../files/reading/search-file';
import type { Size } from '../../screen/geometry';
import { LineNumbers } from './line-numbers';
import { MatchingLines } from './matching-lines';
import { Pager } from './pager';

export const NUMBER_COLUMNS = 8;

/** Cancellation and progress for a step that may have to read much of the file. */
export interface StepControl {
  signal: AbortSignal;
  onProgress(offset: number): void;
}

export type SearchDirection = 'forward' | 'backward';

/** Callers must wait for each async method to finish before calling another. */
export class ReadingState {
  /**
   * While line numbers are on, one entry for each of the pager's rows. It is undefined for a wrapped
   * continuation.
   */
  numbers: (number | undefined)[] | undefined;
  filter: { text: string; lines: MatchingLines; pager: Pager } | undefined;
  private counter: LineNumbers | undefined;
  private wraps = true;
  private room: Size = { width: 80, height: 1 };
  private match: number | undefined;

  constructor(private readonly whole: Pager) {}

  get pager(): Pager {
    return this.filter?.pager ?? this.whole;
  }

  get stats(): Stats {
    return this.pager.stats;
  }

  get isWrapped(): boolean {
    return this.wraps;
  }

  get isNumbered(): boolean {
    return this.counter !== undefined;
  }

  resize(room: Size): void {
    const { pager } = this;
    this.room = room;
    pager.room = { ...room, width: room.width - (this.counter ? NUMBER_COLUMNS : 0) };
    pager.wraps = this.wraps;
  }

  async toggleWrapping(): Promise<void> {
    this.wraps = !this.wraps;
    await this.layOut();
  }

  async setNumbered(isNumbered: boolean): Promise<void> {
    const { source, format } = this.whole;
    this.counter = isNumbered && format.isText ? new LineNumbers(source, format) : undefined;
    this.numbers = undefined;
    await this.layOut();
  }

  async switchFormat(): Promise<void> {
    await this.dropFilter();
    await this.whole.switchFormat();
    await this.setNumbered(false);
  }

  /** Computes `numbers`. Call this after the rows have changed. */
  async number({ signal, onProgress }: StepControl): Promise<void> {
    const { counter, filter } = this;
    const { rows, top } = this.pager;
    if (!counter) return;
    const first = filter ? 0 : await counter.at(top, signal, onProgress);
    this.numbers = rows.map(({ offset, endsAbove, startsLine }) =>
      startsLine ? (filter?.lines.lineAt(offset).number ?? first + endsAbove) : undefined,
    );
  }

  async setFilter(text: string, control: StepControl): Promise<void> {
    const { source, stats, format } = this.whole;
    const lines = new MatchingLines(source, stats, format, format.needle(text));
    await lines.catchUp(control.signal, control.onProgress);
    const pager = new Pager(lines.source, await lines.source.stat(), format);
    this.filter = { text, lines, pager };
    this.match = undefined;
    await this.layOut();
  }

  /** Shows all lines again, with the same line at the top. */
  async dropFilter(): Promise<void> {
    const { filter, whole } = this;
    if (!filter) return;
    this.filter = undefined;
    this.match = undefined;
    this.resize(this.room);
    await whole.goTo(filter.lines.count > 0 ? filter.lines.lineAt(filter.pager.top).origin : whole.top);
  }

  async refresh(control: StepControl): Promise<'same' | 'changed' | 'replaced'> {
    const { filter } = this;
    const change = await this.whole.refresh();
    if (change === 'replaced' && this.counter)
      this.counter = new LineNumbers(this.whole.source, this.whole.format);
    if (change === 'replaced' && filter) await this.setFilter(filter.text, control);
    if (change === 'changed' && filter) {
      await filter.lines.catchUp(control.signal, control.onProgress);
      await filter.pager.refresh();
    }
    return change;
  }

  /**
   * Scrolls to the next match, and resolves to false if there is none in that direction. With `isNew`, it
   * starts from the screen and not from the last match.
   */
  async search(
    text: string,
    direction: SearchDirection,
    isNew: boolean,
    control: StepControl,
  ): Promise<boolean> {
    const { pager } = this;
    const match = isNew ? -1 : (this.match ?? -1);
    const isShown = match >= pager.top && match < pager.bottom;
    let from: number;
    if (direction === 'forward') from = isShown ? match + 1 : pager.top;
    else from = isShown ? match : pager.bottom;
    const found = await searchFile(pager.source, pager.format.needle(text), { ...control, from, direction });
    control.signal.throwIfAborted();
    this.match = found ?? (isNew ? undefined : this.match);
    if (found === undefined) return false;
    await this.refresh(control);
    await this.pager.goTo(found);
    return true;
  }

  private async layOut(): Promise<void> {
    this.resize(this.room);
    await this.pager.goTo(this.pager.top);
  }
}
