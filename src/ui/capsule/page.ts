import { printableLines } from '../../base/text';
import type { Address } from '../../capsule/address';
import type { GemLine } from '../../capsule/gemtext';
import type { CapsuleIdentity } from '../../capsule/identities';
import type { Size } from '../screen/geometry';
import { clamp } from '../widgets/cursor';
import { dim, plainText, type Span, type StyledText } from '../widgets/line';
import type { Style } from '../widgets/theme';
import { paragraph } from '../widgets/wrapping';

/** Longer lines of prose are hard to read. */
const MAX_PROSE_COLUMNS = 100;
const HEADING_STYLES: Record<number, Style> = { 1: 'title', 2: 'bold' };

export interface PageRow {
  line: StyledText;
  /** The index of the link that this row is part of. */
  link?: number;
}

export interface PageFacts {
  address: Address;
  identity?: CapsuleIdentity;
  body: Buffer;
}

/** A capsule's page as it is being read: laid out for a width, with a scroll position and a selected link. */
export class Page {
  readonly targets: string[];
  top = 0;
  link: number | undefined;
  /** The row of the last match. */
  found: number | undefined;
  private layout = { width: 0, rows: [] as PageRow[] };
  private height = 1;
  /** The horizontal scroll of preformatted lines, in characters. */
  private left = 0;

  constructor(
    readonly facts: PageFacts,
    private readonly lines: GemLine[],
    private readonly notes: { text: string; style: Style }[],
  ) {
    this.targets = lines.flatMap((line) => (line.kind === 'link' ? line.target : []));
  }

  get length(): number {
    return this.layout.rows.length;
  }

  get visible(): PageRow[] {
    return this.layout.rows.slice(this.top, this.top + this.height);
  }

  /** Returns false if the size is unchanged. */
  resize({ width, height }: Size): boolean {
    if (width === this.layout.width && height === this.height) return false;
    if (width !== this.layout.width) this.layout = { width, rows: this.layOut(width) };
    this.height = height;
    this.scroll(0);
    return true;
  }

  linkAt(row: number): number | undefined {
    return this.layout.rows[this.top + row]?.link;
  }

  scroll(by: number): void {
    this.top = clamp(this.top + by, 0, this.length - this.height);
  }

  /** Scrolls preformatted text, which is never wrapped, sideways by half a screen. */
  pan(direction: 1 | -1): void {
    const { width } = this.layout;
    const left = Math.max(0, this.left + direction * (width >> 1));
    const reaches = (line: GemLine): boolean => line.kind === 'preformatted' && line.text.length > left;
    if (!this.lines.some(reaches)) return;
    this.left = left;
    this.layout = { width, rows: this.layOut(width) };
  }

  /** Selects the next link if it is visible, and otherwise scrolls by one row. */
  step(direction: 1 | -1): void {
    const shown = this.visible.flatMap(({ link }) => link ?? []);
    const from = this.link ?? -1;
    const next = direction > 0 ? shown.find((link) => link > from) : shown.findLast((link) => link < from);
    if (next === undefined) this.scroll(direction);
    else this.link = next;
  }

  /** Goes to the next link, however far away it is. */
  jump(direction: 1 | -1): void {
    const count = this.targets.length;
    if (count === 0) return;
    this.link = ((this.link ?? (direction > 0 ? -1 : 0)) + direction + count) % count;
    this.reveal(this.layout.rows.findIndex(({ link }) => link === this.link));
  }

  /** Finds the next row that contains `text`, wrapping at the end. Returns false if there is none. */
  find(text: string): boolean {
    const start = this.found === undefined ? this.top : this.found + 1;
    for (let offset = 0; text && offset < this.length; offset++) {
      const index = (start + offset) % this.length;
      const rowText = plainText(this.layout.rows[index]?.line ?? []);
      if (!rowText.toLowerCase().includes(text.toLowerCase())) continue;
      this.found = index;
      this.reveal(index);
      return true;
    }
    return false;
  }

  private reveal(row: number): void {
    if (row < this.top || row >= this.top + this.height) this.top = Math.max(0, row - (this.height >> 2));
  }

  private layOut(width: number): PageRow[] {
    const rows: PageRow[] = [];
    const add = (
      text: string,
      style: Style | undefined,
      first: Span = '',
      rest: Span = '',
      link?: number,
    ): void => {
      const room = Math.min(width, MAX_PROSE_COLUMNS) - plainText([first]).length;
      const [clean = ''] = printableLines(text);
      for (const [index, part] of paragraph(clean, room, style).entries())
        rows.push({ line: [index === 0 ? first : rest, ...part], link });
    };
    for (const { text, style } of this.notes) add(text, style);
    if (this.notes.length > 0) add('', undefined);
    let links = 0;
    for (const line of this.lines) {
      if (line.kind === 'link')
        add(line.text, 'link', dim(`[${links + 1}] `), ' '.repeat(`[${links + 1}] `.length), links++);
      else if (line.kind === 'heading') add(line.text, HEADING_STYLES[line.level] ?? 'accent');
      else if (line.kind === 'item') add(line.text, undefined, dim('• '), '  ');
      else if (line.kind === 'quote') add(line.text, 'dim', dim('│ '), dim('│ '));
      else if (line.kind === 'text') add(line.text, undefined);
      else rows.push({ line: printableLines(line.text.slice(this.left, this.left + 4 * width)) });
    }
    return rows;
  }
}
