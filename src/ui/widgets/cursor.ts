import type { Actions } from '../keys/bindings';

export const clamp = (value: number, least: number, most: number): number =>
  Math.max(least, Math.min(most, value));

/** Builds the list actions (up, down, page, top, bottom) from a function that moves by a number of rows. */
export function movement(move: (by: number) => void, page: () => number): Actions<'list'> {
  return {
    up: () => move(-1),
    down: () => move(1),
    'page-up': () => move(-page()),
    'page-down': () => move(page()),
    top: () => move(-Number.MAX_SAFE_INTEGER),
    bottom: () => move(Number.MAX_SAFE_INTEGER),
  };
}

export interface CursorModel {
  readonly index: number;
  readonly top: number;
  readonly length: number;
  onResize(height: number): void;
}

/** The indexes of the rows to draw, scrolling no more than is needed to keep the cursor visible. */
export function visibleRows({ index, top, length }: CursorModel, height: number): number[] {
  const room = Math.max(1, height);
  const first = clamp(clamp(top, index - room + 1, index), 0, length - room);
  return Array.from({ length: Math.min(room, length - first) }, (_, row) => first + row);
}

/** The selected row of a list, and the list's scroll position. */
export class Cursor {
  private at = 0;
  private top = 0;
  private height = 1;

  constructor(private readonly length: () => number) {}

  get index(): number {
    return clamp(this.at, 0, this.length() - 1);
  }

  set index(index: number) {
    this.at = Math.max(0, index);
  }

  readonly actions = movement(
    (by) => {
      this.index = clamp(this.index + by, 0, this.length() - 1);
    },
    () => this.height,
  );

  get model(): CursorModel {
    return {
      index: this.index,
      top: this.top,
      length: this.length(),
      onResize: (height) => this.scrollIntoView(height),
    };
  }

  scrollIntoView(height: number): void {
    this.height = Math.max(1, height);
    this.top = visibleRows(this.model, height)[0] ?? 0;
  }

  /**
   * Moves the cursor to a row of the visible part. Returns true if it was there already, as on a second
   * click.
   */
  click(row: number): boolean {
    const index = this.top + row;
    if (row < 0 || row >= this.height || index >= this.length()) return false;
    const again = index === this.index;
    this.index = index;
    return again;
  }
}
