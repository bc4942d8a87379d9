import type { InputEvent } from '../screen/input';
import { bestMatches } from '../widgets/best-matches';
import { Cursor, visibleRows } from '../widgets/cursor';
import { clip, dim, type Line, lineWidth, listRow, shorten, spread, styled } from '../widgets/line';
import { TextField } from '../widgets/text-field';
import { Dialog, stepOf } from './dialog';

const MAX_ROWS = 14;

export interface PickerItem<T> {
  label: string;
  note?: string;
  value: T;
}

/** A list that narrows as one types. */
export class Picker<T> extends Dialog<PickerItem<T>> {
  private readonly field = new TextField();
  private matches: PickerItem<T>[];
  private readonly cursor = new Cursor(() => this.matches.length);

  /** `typed` turns the text itself into a last choice, for lists that cannot be complete. */
  constructor(
    title: string,
    private readonly picks: PickerItem<T>[],
    private readonly typed?: (text: string) => PickerItem<T> | undefined,
  ) {
    super(title);
    this.matches = picks;
  }

  override get keys(): [string, string][] {
    return [
      ['enter', 'choose'],
      ['esc', 'cancel'],
    ];
  }

  override get lines(): Line[] {
    const [{ width }, { height }] = [this.room, this];
    const rows = visibleRows(this.cursor.model, height).map((index) => {
      const { label, note = '' } = this.matches[index] as PickerItem<T>;
      const right = clip([dim(` ${note} `)], width >> 1);
      return listRow(
        spread([' ', shorten(label, width - 2 - lineWidth(right))], right, width - 1),
        width,
        index === this.cursor.index,
      );
    });
    if (rows.length === 0) rows.push([dim('  Nothing matches.')]);
    return [
      [styled('title', '› '), ...this.field.line(width - 2)],
      ...Array.from({ length: height }, (_, row) => rows[row] ?? []),
    ];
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
      const searchable = this.picks.map((pick) => ({ pick, name: pick.label, text: pick.label }));
      const found = text ? bestMatches(text, searchable).map(({ pick }) => pick) : this.picks;
      const own = text && !found.some(({ label }) => label === text) ? this.typed?.(text) : undefined;
      this.matches = own ? [...found, own] : found;
      this.cursor.index = 0;
    }
    this.cursor.scrollIntoView(this.height);
  }

  private get height(): number {
    return Math.min(MAX_ROWS, this.room.height - 1, Math.max(2, this.picks.length + 1));
  }
}
