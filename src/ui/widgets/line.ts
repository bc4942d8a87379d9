// Styled text as plain data, so that panes and dialogs can build it without React. Ink lays it out.
import cliTruncate from 'cli-truncate';
import { printable } from '../../base/text';
import { widthOf } from '../../base/width';
import type { Style, TextStyle } from './theme';

export type Span = string | { text: string; style: Style | TextStyle | undefined };
export type StyledText = Span[];

/**
 * A part of a row with a flex box of its own. Without `width` or `fills`, it is as wide as its text, and is
 * truncated when the row is too narrow.
 */
export interface Cell {
  line: StyledText;
  width?: number;
  /** The cell takes the width that the other cells leave. */
  fills?: boolean;
  /** When the row is too narrow, this cell is truncated before the others. */
  givesWayFirst?: boolean;
  /** Where the ellipsis goes when the text is truncated. The default is the end. */
  cut?: 'start' | 'middle';
  /** The terminal's cursor is placed on this cell. */
  isCaret?: boolean;
}

export type Row = (Span | Cell)[];

export const styled = (style: Style | TextStyle | undefined, text: string): Span => ({ text, style });
export const dim = (text: string): Span => styled('dim', text);
export const column = (line: StyledText, width: number): Cell => ({ line, width });
export const filling = (line: StyledText, cut?: Cell['cut']): Cell => ({ line, cut, fills: true });
export const shrinking = (line: StyledText, cut?: Cell['cut']): Cell => ({ line, cut });

export const isCell = (part: Span | Cell): part is Cell => typeof part !== 'string' && 'line' in part;

/** A span's text with control characters made harmless. All spans pass through here before they are drawn. */
export const textOf = (span: Span): string => printable(typeof span === 'string' ? span : span.text);
export const styleOf = (span: Span): Style | TextStyle | undefined =>
  typeof span === 'string' ? undefined : span.style;

export const plainText = (row: Row): string =>
  row.map((part) => (isCell(part) ? plainText(part.line) : textOf(part))).join('');
export const lineWidth = (row: Row): number => widthOf(plainText(row));

/**
 * Truncates a name in the middle. Both ends are kept, since names often differ only in a number or an
 * extension.
 */
export function shorten(raw: string, width: number): string {
  const text = printable(raw);
  return widthOf(text) <= width ? text : cliTruncate(text, Math.max(1, width), { position: 'middle' });
}

/** Like `sliceLine`, for cutting one line many times. It makes the line's text safe only once. */
export function slicerOf(line: StyledText): (from: number, to: number) => StyledText {
  let length = 0;
  const spans = line.map((span) => {
    const text = textOf(span);
    const start = length;
    length += text.length;
    return { text, style: styleOf(span), start, end: length };
  });
  return (from, to) =>
    spans
      .filter(({ start, end }) => end > from && start < to)
      .map(({ text, style, start }) => styled(style, text.slice(Math.max(0, from - start), to - start)));
}

/** The part of a line between two offsets in its plain text. */
export const sliceLine = (line: StyledText, from: number, to = Number.POSITIVE_INFINITY): StyledText =>
  slicerOf(line)(from, to);

export type Hint = readonly [key: string, word: string];

/** `key word` pairs, as in the footer. */
export function hints(pairs: readonly Hint[], gap = '   '): StyledText {
  return pairs.flatMap(([key, word], index) => [index > 0 ? gap : '', styled('title', key), ` ${word}`]);
}
