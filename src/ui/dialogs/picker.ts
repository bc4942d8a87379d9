import type { DialogBody } from '../model';
import type { InputEvent } from '../screen/events';
import { bestMatches, hasEveryWord } from '../widgets/best-matches';
import { Cursor, visibleRows } from '../widgets/cursor';
import { column, dim, filling, type Hint, lineWidth, type Row, styled } from '../widgets/line';
import { TextField } from '../widgets/text-field';
import { Dialog, stepOf } from './dialog';

const MAX_ROWS = 14;

export interface PickerItem<T> {
  label: string;
  note?: string;
  value: T;
}

export interface PickerOptions<T> {
  /** Turns the typed text into an extra, last choice, for lists that cannot be complete. */
  typed?(text: string): PickerItem<T> | undefined;
  /**
   * If given, an item matches only if each typed word is a prefix of one of these words. Otherwise fuzzy
   * matches count too.
   */
  wordsOf?(item: PickerItem<T>): string;
}

/** A list that is filtered as the user types. */
export class Picker<T> extends Dialog<PickerItem<T>> {
  private readonly field = new TextField();
  private matches: PickerItem<T>[];
  private readonly cursor = new Cursor(() => this.matches.length);

  constructor(
    title: string,
    private readonly picks: PickerItem<T>[],
    private readonly options: PickerOptions<T> = {},
  ) {
    super(title);
    this.matches = picks;
  }

  override get keys(): Hint[] {
    return [
      ['enter', 'choose'],
      ['esc', 'cancel'],
    ];
  }

  override get body(): DialogBody {
    const { height, cursor, room } = this;
    const indexes = visibleRows(cursor.model, height);
    const [first = 0] = indexes;
    const rows = indexes.map((index): Row => {
      const { label, note = '' } = this.matches[index] as PickerItem<T>;
      const right = [dim(` ${note} `)];
      return [' ', filling([label], 'middle'), column(right, Math.min(lineWidth(right), room.width >> 1))];
    });
    const head = [[styled('title', '› '), ...this.field.row()]];
    if (rows.length === 0) return { head, height, rows: [[dim('  Nothing matches.')]] };
    return { head, height, rows, first, current: cursor.index - first };
  }

  override handle(event: InputEvent): void {
    const step = stepOf(event, MAX_ROWS, false);
    const chosen = this.matches[this.cursor.index];
    if (step) {
      this.cursor.index += step;
    } else if (event.type === 'key' && event.name === 'enter') {
      if (chosen) this.close(chosen);
    } else if (this.field.handle(event)) {
      const text = this.field.value.trim();
      const found = text ? this.matching(text) : this.picks;
      const own = text && !found.some(({ label }) => label === text) ? this.options.typed?.(text) : undefined;
      this.matches = own ? [...found, own] : found;
      this.cursor.index = 0;
    }
    this.cursor.scrollIntoView(this.height);
  }

  private matching(text: string): PickerItem<T>[] {
    const { wordsOf } = this.options;
    const searchable = this.picks.map((pick) => ({ pick, name: pick.label, text: pick.label }));
    const best = bestMatches(text, searchable).map(({ pick }) => pick);
    if (!wordsOf) return best;
    return [...new Set([...best, ...this.picks])].filter((pick) => hasEveryWord(wordsOf(pick), text));
  }

  private get height(): number {
    return Math.min(MAX_ROWS, this.room.height - 1, Math.max(2, this.picks.length + 1));
  }
}
