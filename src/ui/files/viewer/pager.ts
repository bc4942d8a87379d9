// Shows one screen of a file of any size. It reads only what is shown and keeps no file open, so it survives
// a log rotation or a lost connection.

import type { Stats } from '../../../files/file-system';
import { type ByteSource, readAt } from '../../../files/reading/source';
import type { Size } from '../../screen/geometry';
import type { StyledText } from '../../widgets/line';
import { wrapLine } from '../../widgets/wrapping';
import { type Format, formatsFor, MAX_LINE_BYTES } from './formats';

const BLOCK_BYTES = 64 * 1024;
const MAX_BLOCKS = 32;
const HEAD_BYTES = 1024;

export interface PagerRow {
  line: StyledText;
  /**
   * `offset` is where this row's line starts. `endsAbove` counts the line endings between `top` and there.
   */
  offset: number;
  endsAbove: number;
  startsLine: boolean;
}

/** Callers must wait for each async method to finish before calling another. */
export class Pager {
  rows: PagerRow[] = [];
  wraps = true;
  /** The file's first bytes, once it is open. */
  start: Buffer = Buffer.alloc(0);
  /** The offsets at which the first line on screen starts and the last one ends. */
  top = 0;
  bottom = 0;
  room: Size = { width: 80, height: 1 };
  /** How many wrapped rows of the first line are scrolled off the top. */
  private skipped = 0;
  private head: Buffer = Buffer.alloc(0);
  private formats: Format[];
  private readonly blocks = new Map<number, Buffer>();

  constructor(
    readonly source: ByteSource,
    public stats: Stats,
    format?: Format,
  ) {
    this.formats = format ? [format] : formatsFor(Buffer.alloc(0));
  }

  get format(): Format {
    return this.formats[0] as Format;
  }

  async open(): Promise<void> {
    this.start = await this.read(0, BLOCK_BYTES);
    this.head = this.start.subarray(0, HEAD_BYTES);
    this.formats = formatsFor(this.start);
  }

  async switchFormat(): Promise<void> {
    this.formats.reverse();
    await this.goTo(this.top);
  }

  /** Stats the file again. It counts as `replaced` if it has become shorter or its first bytes differ. */
  async refresh(): Promise<'same' | 'changed' | 'replaced'> {
    const before = this.stats;
    const now = await this.source.stat();
    this.stats = now;
    if (now.size === before.size && now.mtime === before.mtime) return 'same';
    this.blocks.clear();
    const { head } = this;
    this.head = await readAt(this.source, 0, HEAD_BYTES);
    return now.size < before.size || !this.head.subarray(0, head.length).equals(head)
      ? 'replaced'
      : 'changed';
  }

  /**
   * Scrolls to the line that contains the byte at `offset`, at the top of the screen if enough follows it.
   */
  async goTo(offset: number): Promise<void> {
    this.top = offset > 0 ? await this.lineBefore(offset + 1) : 0;
    const row = Math.floor((offset - this.top) / this.room.width);
    this.skipped = !this.wraps || row < this.room.height / 2 ? 0 : row - 1;
    await this.fill();
  }

  async goToEnd(): Promise<void> {
    // If the size is 0, read to find the end, since files under /proc report that size but have content.
    const last = this.stats.size || (await this.read(0, BLOCK_BYTES)).length;
    this.top = last;
    this.skipped = 0;
    await this.back(this.room.height);
    await this.fill();
  }

  async scroll(by: number): Promise<void> {
    if (by < 0) await this.back(-by);
    else this.skipped += by;
    await this.fill();
  }

  private rowsOf(bytes: Buffer, offset: number): StyledText[] {
    const { format, room, wraps } = this;
    const line = format.line(bytes, offset, room.width);
    return wraps && format.isText ? wrapLine(line, room.width) : [line];
  }

  private async back(count: number): Promise<void> {
    this.skipped -= count;
    while (this.skipped < 0 && this.top > 0) {
      const start = await this.lineBefore(this.top);
      const end = this.top;
      this.skipped += this.rowsOf(await this.read(start, end - start), start).length;
      this.top = start;
    }
    this.skipped = Math.max(0, this.skipped);
  }

  /** Computes `rows`. Scrolls back if the file ends before the screen is full. */
  private async fill(mayMoveBack = true): Promise<void> {
    const { width, height } = this.room;
    const rows: PagerRow[] = [];
    let at = this.top;
    let endsAbove = 0;
    let isAtStart = at < 2 || this.format.wholeLines(await this.read(at - 2, 2)) === 2;
    while (rows.length < this.skipped + height) {
      const bytes = await this.read(at, MAX_LINE_BYTES);
      if (bytes.length === 0) break;
      const line = bytes.subarray(0, this.format.firstLine(bytes, width));
      for (const [index, row] of this.rowsOf(line, at).entries())
        rows.push({ line: row, offset: at, endsAbove, startsLine: isAtStart && index === 0 });
      at += line.length;
      isAtStart = this.format.lineLength(line) > 0;
      endsAbove += Number(isAtStart);
      if (rows.length > this.skipped) continue;
      this.skipped -= rows.splice(0).length;
      this.top = at;
      endsAbove = 0;
    }
    const missing = this.skipped + height - rows.length;
    if (missing > 0 && mayMoveBack) return this.back(missing).then(() => this.fill(false));
    this.rows = rows.slice(this.skipped, this.skipped + height);
    this.bottom = at;
  }

  private async lineBefore(end: number): Promise<number> {
    const start = Math.max(0, end - MAX_LINE_BYTES);
    const bytes = await this.read(start, end - start);
    // The file has become shorter, so stat it to find its new end.
    if (bytes.length < end - start) {
      await this.refresh();
      return Math.min(start + bytes.length, this.stats.size);
    }
    return end - Math.max(1, this.format.lastLine(bytes, end, this.room.width));
  }

  private async read(offset: number, length: number): Promise<Buffer> {
    const first = Math.floor(offset / BLOCK_BYTES);
    const start = offset - first * BLOCK_BYTES;
    const block = await this.block(first);
    if (start + length <= BLOCK_BYTES || block.length < BLOCK_BYTES)
      return block.subarray(start, start + length);
    return Buffer.concat([
      block.subarray(start),
      (await this.block(first + 1)).subarray(0, start + length - BLOCK_BYTES),
    ]);
  }

  private async block(index: number): Promise<Buffer> {
    const { blocks } = this;
    const block = blocks.get(index) ?? (await readAt(this.source, index * BLOCK_BYTES, BLOCK_BYTES));
    if (blocks.size >= MAX_BLOCKS) blocks.clear();
    blocks.set(index, block);
    return block;
  }
}
