// Wraps text that scrolls, whose rows have to be counted before it is drawn. Ink wraps all other text itself.
import wrapAnsi from 'wrap-ansi';
import { widthOf } from '../../base/width';
import { column, dim, plainText, type Row, type StyledText, slicerOf, styled, styleOf, textOf } from './line';
import type { Style } from './theme';

/**
 * A long line is measured and wrapped in pieces of this length. The time that Intl.Segmenter takes grows with
 * the square of its input.
 */
const PIECE_LENGTH = 1024;

/** The start and end offset of each row that `text` wraps into. */
function* rowsOf(text: string, room: number): Iterable<[start: number, end: number]> {
  for (let end = 0; end < text.length; ) {
    const piece = text.slice(end, end + Math.max(PIECE_LENGTH, 4 * room));
    const rows = wrapAnsi(piece, room, { hard: true, trim: false }).split('\n');
    // The piece may have been cut inside a word, so its last row is wrapped again with the next piece.
    if (end + piece.length < text.length && rows.length > 1 && rows[0] !== '') rows.pop();
    for (const row of rows) {
      const start = end + (end > 0 && row.startsWith(' ') ? 1 : 0);
      end += row.length;
      yield [start, end];
    }
  }
}

/** Wraps a line to `width`, breaking at spaces where possible. */
export function wrapLine(line: StyledText, width: number): StyledText[] {
  const room = Math.max(2, width);
  const text = plainText(line);
  if (text.length <= PIECE_LENGTH && widthOf(text) <= room) return [line];
  // wrap-ansi normalises its input to NFC. Doing the same first keeps the offsets of its rows valid here.
  const composed = line.map((span) => styled(styleOf(span), textOf(span).normalize()));
  const slice = slicerOf(composed);
  return Array.from(rowsOf(plainText(composed), room), ([start, end]) => slice(start, end));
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
