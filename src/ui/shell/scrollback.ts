import type { IDisposable, IMarker, Terminal } from '@xterm/headless';
import type { Point } from '../screen/geometry';
import { clamp } from '../widgets/cursor';

const WORD = /[\p{L}\p{M}\p{N}_]+|[^\p{L}\p{M}\p{N}_\s]+/gu;
const CLICKED_WORD = /[^\s"'`()[\]{}<>|;,│]+/g;

const inOrder = (a: Point, b: Point): [Point, Point] =>
  a.y < b.y || (a.y === b.y && a.x <= b.x) ? [a, b] : [b, a];

/**
 * A view of a shell's scrollback, with a cursor, a selection and a search. The shell keeps running meanwhile.
 */
export class Scrollback {
  top: number;
  cursor: Point;
  private anchor: Point | undefined;
  private match: [Point, Point] | undefined;
  /**
   * Tracks one line as old lines drop off the top of the buffer, which tells how far all positions have
   * shifted.
   */
  private marker: { marker: IMarker | undefined; line: number };
  private readonly listeners: IDisposable[];

  constructor(private readonly terminal: Terminal) {
    const { baseY, cursorX, cursorY } = this.buffer;
    this.top = baseY;
    this.cursor = { x: Math.min(cursorX, terminal.cols - 1), y: baseY + cursorY };
    this.marker = this.mark();
    this.listeners = [terminal.onWriteParsed, terminal.onResize].map((on) => on(() => this.followOutput()));
  }

  get linesBack(): number {
    return this.buffer.baseY - this.top;
  }

  get hasSelection(): boolean {
    return this.anchor !== undefined;
  }

  private followOutput(): void {
    const { marker, line } = this.marker;
    const dropped = marker ? line - (marker.isDisposed ? 0 : marker.line) : 0;
    for (const point of new Set([this.cursor, this.anchor, ...(this.match ?? [])])) {
      if (point) point.y = clamp(point.y - dropped, 0, this.buffer.length - 1);
    }
    this.top = clamp(this.top - dropped, 0, this.buffer.baseY);
    marker?.dispose();
    this.marker = this.mark();
  }

  close(): void {
    for (const listener of this.listeners) listener.dispose();
    this.marker.marker?.dispose();
  }

  move(right: number, down: number): void {
    this.moveTo({ x: this.cursor.x + right, y: this.cursor.y + down });
  }

  moveTo({ x, y }: Point): void {
    const { cols, rows } = this.terminal;
    this.cursor = { x: clamp(x, 0, cols - 1), y: clamp(y, 0, this.buffer.length - 1) };
    this.top = clamp(this.top, this.cursor.y - rows + 1, this.cursor.y);
  }

  moveToLineEnd(): void {
    this.moveTo(
      this.textAt(this.cursor.y).points.findLast(({ y }) => y === this.cursor.y) ?? { ...this.cursor, x: 0 },
    );
  }

  /** As vi's `w`, `e` and `b`. */
  moveByWord(motion: 'next' | 'end' | 'back'): void {
    const direction = motion === 'back' ? -1 : 1;
    for (
      let y = this.cursor.y;
      y >= 0 && y < this.buffer.length;
      y = (this.rowsOf(y)[direction > 0 ? 1 : 0] ?? y) + direction
    ) {
      const { text, points } = this.textAt(y);
      const stops = [...text.matchAll(WORD)].map(
        ({ index, 0: word }) => points[motion === 'end' ? index + word.length - 1 : index],
      );
      const stop = stops.filter((point) => this.isAhead(point, direction)).at(direction > 0 ? 0 : -1);
      if (stop) {
        this.moveTo(stop);
        return;
      }
    }
  }

  /** Selects for a double or triple click. A word includes a whole path or URL. */
  selectAround(unit: 'word' | 'line'): void {
    const { text, points } = this.textAt(this.cursor.y);
    for (const { index, 0: run } of text.matchAll(unit === 'word' ? CLICKED_WORD : /.+/gs)) {
      const first = points[index];
      const last = points[index + run.length - 1];
      if (
        !first ||
        !last ||
        (unit === 'word' && (this.isAhead(first, 1) || this.isAhead({ ...last, x: last.x + 1 }, -1)))
      )
        continue;
      this.anchor = { ...first };
      this.moveTo(last);
      return;
    }
  }

  /** Moves the view, and takes the cursor along. */
  scroll(down: number): void {
    this.top = clamp(this.top + down, 0, this.buffer.baseY);
    this.move(0, down);
  }

  toggleSelection(): void {
    this.anchor = this.anchor ? undefined : { ...this.cursor };
  }

  isHighlighted(x: number, y: number): boolean {
    const [from, to] = this.anchor ? inOrder(this.anchor, this.cursor) : (this.match ?? []);
    return (
      !!from &&
      !!to &&
      (y > from.y || (y === from.y && x >= from.x)) &&
      (y < to.y || (y === to.y && x <= to.x))
    );
  }

  /** The selection, or else the cursor's line. Wrapped rows are joined without a newline. */
  selectedText(): string {
    if (!this.anchor) return this.textAt(this.cursor.y).text;
    const [from, to] = inOrder(this.anchor, this.cursor);
    let text = '';
    for (let y = from.y; y <= to.y; y++) {
      const continues = y < to.y && this.buffer.getLine(y + 1)?.isWrapped;
      const part =
        this.buffer
          .getLine(y)
          ?.translateToString(true, y === from.y ? from.x : 0, y === to.y ? to.x + 1 : undefined) ?? '';
      text += continues ? part : `${part.trimEnd()}${y < to.y ? '\n' : ''}`;
    }
    return text;
  }

  /**
   * Goes to the nearest match before (-1) or after (1) the cursor, and returns false if there is none. The
   * search is case-sensitive only if the text has capitals.
   */
  find(wanted: string, direction: -1 | 1): boolean {
    const pattern = new RegExp(
      wanted.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'),
      wanted === wanted.toLowerCase() ? 'gi' : 'g',
    );
    for (let y = this.cursor.y; wanted && y >= 0 && y < this.buffer.length; ) {
      const [first, last] = this.rowsOf(y);
      const rows = Array.from({ length: last - first + 1 }, (_, row) =>
        this.buffer.getLine(first + row)?.translateToString(true),
      );
      // Reading cell by cell is slow, so it is done only for a line that is known to contain a match.
      const { text, points } = rows.join('').search(pattern) >= 0 ? this.textAt(y) : { text: '', points: [] };
      const found = [...text.matchAll(pattern)]
        .filter(({ index }) => this.isAhead(points[index], direction))
        .at(direction > 0 ? 0 : -1);
      if (found) {
        this.match = [points[found.index], points[found.index + found[0].length - 1]].map((point) => ({
          ...point,
        })) as [Point, Point];
        this.moveTo(this.match[0]);
        return true;
      }
      y = direction > 0 ? last + 1 : first - 1;
    }
    return false;
  }

  private get buffer(): Terminal['buffer']['active'] {
    return this.terminal.buffer.active;
  }

  private isAhead(point: Point | undefined, direction: number): boolean {
    return !!point && Math.sign(point.y - this.cursor.y || point.x - this.cursor.x) === direction;
  }

  private mark(): Scrollback['marker'] {
    const marker = this.buffer.type === 'normal' ? this.terminal.registerMarker(0) : undefined;
    return { marker, line: marker?.line ?? 0 };
  }

  /** The first and last rows of the line that a row is part of. */
  private rowsOf(y: number): [number, number] {
    let first = y;
    let last = y;
    while (first > 0 && this.buffer.getLine(first)?.isWrapped) first--;
    while (last + 1 < this.buffer.length && this.buffer.getLine(last + 1)?.isWrapped) last++;
    return [first, last];
  }

  /** A whole line's text, and the cell of each of its UTF-16 units. */
  private textAt(row: number): { text: string; points: Point[] } {
    const [first, last] = this.rowsOf(row);
    const cell = this.buffer.getNullCell();
    const points: Point[] = [];
    let text = '';
    for (let y = first; y <= last; y++) {
      const line = this.buffer.getLine(y);
      for (let x = 0; x < this.terminal.cols && line?.getCell(x, cell); x += cell.getWidth() || 1) {
        text += cell.getChars() || ' ';
        while (points.length < text.length) points.push({ x, y });
      }
    }
    return { text: text.trimEnd(), points: points.slice(0, text.trimEnd().length) };
  }
}
