// Wraps text that scrolls, whose rows have to be counted before it is drawn. Ink wraps all other text itself.
import wrapAnsi from 'wrap-ansi';
import { widthOf } from '../../base/width';
import {
  column,
  dim,
  plainText,
  type Row,
  type StyledText,
  sliceLine,
  styled,
  styleOf,
  textOf,
} from './line';
import type { Style } from './theme';

/** Wraps a line to `width`, breaking at spaces where possible. */
export function wrapLine(line: StyledText, width: number): StyledText[] {
  const room = Math.max(2, width);
  if (widthOf(plainText(line)) <= room) return [line];
  // wrap-ansi normalises its input to NFC. Doing the same first keeps the offsets of its rows valid here.
  const composed = line.map((span) => styled(styleOf(span), textOf(span).normalize()));
  const rows = wrapAnsi(plainText(composed), room, { hard: true, trim: false }).split('\n');
  let end = 0;
  return rows.map((row, index) => {
    const start = end + (index > 0 && row.startsWith(' ') ? 1 : 0);
    end += row.length;
    return sliceLine(composed, start, end);
  });
}

export const paragraph = (text: string, width: number, style?: Style): StyledText[] =>
  wrapLine([styled(style, text)], width);

/** A label in a column of its own, and a value that wraps beside it. */
export function labelled(label: string, value: string, labelWidth: number, width: number): Row[] {
  return paragraph(value, width - labelWidth).map((line, index) => [
    column([dim(index === 0 ? label : '')], labelWidth - 1),
    ' ',
    ...line,
  ]);
}
