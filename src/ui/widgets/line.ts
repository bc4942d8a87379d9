// Everything that the deck draws is a Line, and every Line is made printable on its way to the screen.
import { printable } from '../../base/text';
import { graphemes, head, widthOf } from '../../base/width';
import { type Style, type Theme, toAscii } from './theme';

export type Span = string | { text: string; style: Style | undefined };
export type Line = Span[];

export const styled = (style: Style | undefined, text: string): Span => ({ text, style });
export const dim = (text: string): Span => styled('dim', text);

const textOf = (span: Span): string => printable(typeof span === 'string' ? span : span.text);
const styleOf = (span: Span): Style | undefined => (typeof span === 'string' ? undefined : span.style);

export const lineWidth = (line: Line): number => line.reduce((sum, span) => sum + widthOf(textOf(span)), 0);
export const plainText = (line: Line): string => line.map(textOf).join('');

/** Keeps the end of a text, which in a path is the part that matters. */
export function tail(raw: string, width: number): string {
  const text = printable(raw);
  if (widthOf(text) <= width) return text;
  return `…${graphemes(head(graphemes(text).reverse().join(''), width - 1))
    .reverse()
    .join('')}`;
}

/** Keeps both ends of a name, since names often differ only in a number or an extension. */
export function shorten(raw: string, width: number): string {
  const text = printable(raw);
  if (widthOf(text) <= width || width < 8) return text;
  const end = tail(text, (width >> 1) + 1);
  return head(text, width - widthOf(end)) + end;
}

/** Cuts a line to a width, with an ellipsis. */
export function clip(line: Line, width: number): Line {
  if (lineWidth(line) <= width) return line;
  const kept: Line = [];
  let room = width - 1;
  for (const span of line) {
    const text = head(textOf(span), room);
    room -= widthOf(text);
    if (text !== textOf(span)) return width > 0 ? [...kept, styled(styleOf(span), `${text}…`)] : [];
    kept.push(span);
  }
  return kept;
}

/** Cuts or pads a line to exactly a width. */
export function fit(line: Line, width: number): Line {
  const clipped = clip(line, width);
  return [...clipped, ' '.repeat(Math.max(0, width - lineWidth(clipped)))];
}

/** One part at each end. The left one gives way. */
export function spread(left: Line, right: Line, width: number): Line {
  const kept = clip(right, width);
  return [...fit(left, width - lineWidth(kept)), ...kept];
}

/** The cursor's row in a list. Without the focus, it only gets a mark. */
export function listRow(line: Line, width: number, isCurrent: boolean, isFocused = true): Line {
  const row = fit([isCurrent ? styled('accent', '▸') : ' ', ...line], width);
  return isCurrent && isFocused ? [styled('selected', plainText(row))] : row;
}

/** Breaks text into lines, at spaces where it can. */
export function wrap(raw: string, width: number): string[] {
  const lines: string[] = [];
  const text = printable(raw);
  const room = Math.max(2, width);
  for (let at = 0; ; ) {
    const fitting = head(text.slice(at, at + 16 * (room + 1)), room) || text.charAt(at);
    if (at + fitting.length >= text.length) return [...lines, fitting];
    const space = text[at + fitting.length] === ' ' ? fitting.length : fitting.lastIndexOf(' ');
    lines.push(space > 0 ? fitting.slice(0, space) : fitting);
    at += space > 0 ? space + 1 : fitting.length;
  }
}

export function paragraph(text: string, width: number, style?: Style): Line[] {
  return wrap(text, width).map((line) => [styled(style, line)]);
}

/** A label in a column of its own, and a value that wraps beside it. */
export function labelled(
  label: string,
  value: string,
  labelWidth: number,
  width: number,
  style?: Style,
): Line[] {
  return wrap(value, width - labelWidth).map((text, index) => [
    ...fit([dim(index === 0 ? label : '')], labelWidth - 1),
    ' ',
    styled(style, text),
  ]);
}

/** `key word` pairs, as in the footer. */
export function hints(pairs: (readonly [key: string, word: string])[], gap = '   '): Line {
  return pairs.flatMap(([key, word], index) => [index > 0 ? gap : '', styled('title', key), ` ${word}`]);
}

export function toAnsi(line: Line, theme: Theme): string {
  let text = '';
  for (const span of line) {
    const style = styleOf(span);
    const shown = theme.isAscii ? toAscii(textOf(span)) : textOf(span);
    text += style && theme[style] ? `\x1b[${theme[style]}m${shown}\x1b[0m` : shown;
  }
  return text;
}

export const indented = (lines: Line[]): Line[] => lines.map((line) => [' ', ...line]);

/** A horizontal border with a label at either end. */
export function rule(
  left: Line,
  right: Line,
  width: number,
  isFocused: boolean,
  [first, last] = ['─', '─'],
): Line {
  const border = (text: string): Line[number] => styled(isFocused ? 'accent' : 'dim', text);
  const padded = (label: Line, room: number): Line =>
    lineWidth(label) > 0 && room > 3 ? [' ', ...clip(label, room - 2), ' '] : [];
  const end = padded(right, width - 4 - Math.min(lineWidth(left), width >> 1));
  const start = padded(left, width - 2 - lineWidth(end));
  return [
    border(first),
    ...start,
    border('─'.repeat(Math.max(0, width - 2 - lineWidth(start) - lineWidth(end)))),
    ...end,
    border(last),
  ];
}
