// How many columns of a terminal a text takes.
import stringWidth from 'string-width';
import { NARROW, QuickSegmenter } from './segmenter';

const segmenter = new QuickSegmenter();

export function widthOf(text: string): number {
  return NARROW.test(text) ? text.length : stringWidth(text);
}

export function graphemes(text: string): string[] {
  return Array.from(segmenter.segment(text), ({ segment }) => segment);
}

/** The longest prefix of `text` that fits in `width` terminal columns. */
export function head(text: string, width: number): string {
  if (NARROW.test(text)) return text.slice(0, Math.max(0, width));
  let used = 0;
  let kept = '';
  // Segment only a bounded prefix, for speed. Real text has far fewer than 16 UTF-16 units for each column.
  for (const piece of graphemes(text.slice(0, 16 * (width + 1)))) {
    used += widthOf(piece);
    if (used > width) break;
    kept += piece;
  }
  return kept;
}
