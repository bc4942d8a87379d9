// Text as plain data, which panes and dialogs make without knowing of React. Ink fits it to its place.
import cliTruncate from 'cli-truncate';
import { printable } from '../../base/text';
import { widthOf } from '../../base/width';
import type { Look, Style } from './theme';

export type Span = string | { text: string; style: Style | Look | undefined };
export type Line = Span[];

/** A part of a row that is laid out by itself. Without `width` or `fills`, it is as wide as its text, or gives way. */
export interface Cell {
  line: Line;
  width?: number;
  /** It takes the room that the others leave. */
  fills?: boolean;
  givesWayFirst?: boolean;
  /** Where the ellipsis goes. By default that is at the end. */
  cut?: 'start' | 'middle';
  /** The terminal's own cursor goes here. */
  isCaret?: boolean;
}

export type Row = (Span | Cell)[];

export const styled = (style: Style | Look | undefined, text: string): Span => ({ text, style });
export const dim = (text: string): Span => styled('dim', text);
export const column = (line: Line, width: number): Cell => ({ line, width });
export const filling = (line: Line, cut?: Cell['cut']): Cell => ({ line, cut, fills: true });
export const shrinking = (line: Line, cut?: Cell['cut']): Cell => ({ line, cut });

export const isCell = (part: Span | Cell): part is Cell => typeof part !== 'string' && 'line' in part;

/** Every span is made printable on its way to the screen. */
export const textOf = (span: Span): string => printable(typeof span === 'string' ? span : span.text);
export const styleOf = (span: Span): Style | Look | undefined =>
  typeof span === 'string' ? undefined : span.style;

export const plainText = (row: Row): string =>
  row.map((part) => (isCell(part) ? plainText(part.line) : textOf(part))).join('');
export const lineWidth = (row: Row): number => widthOf(plainText(row));

/** For a name within a sentence. It keeps both ends, since names often differ only in a number or an extension. */
export function shorten(raw: string, width: number): string {
  const text = printable(raw);
  return widthOf(text) <= width ? text : cliTruncate(text, Math.max(1, width), { position: 'middle' });
}

/** The part of a line between two offsets in its plain text. */
export function sliceLine(line: Line, from: number, to = Number.POSITIVE_INFINITY): Line {
  let end = 0;
  return line.flatMap((span) => {
    const text = textOf(span);
    const start = end;
    end += text.length;
    return end <= from || start >= to
      ? []
      : styled(styleOf(span), text.slice(Math.max(0, from - start), to - start));
  });
}

export type Hint = readonly [key: string, word: string];

/** `key word` pairs, as in the footer. */
export function hints(pairs: readonly Hint[], gap = '   '): Line {
  return pairs.flatMap(([key, word], index) => [index > 0 ? gap : '', styled('title', key), ` ${word}`]);
}
