// How many columns of a terminal a text takes.
import stringWidth from 'string-width';

/** ASCII, Latin letters and the deck's own symbols: one column for each UTF-16 unit. */
const NARROW = /^[ -~\xa0-\xac\xae-\u02ff\u2010-\u2027\u2190-\u21ff\u2500-\u25fc]*$/;
let segmenter: Intl.Segmenter | undefined;

export function widthOf(text: string): number {
  return NARROW.test(text) ? text.length : stringWidth(text);
}

export function graphemes(text: string): string[] {
  if (NARROW.test(text)) return text.split('');
  segmenter ??= new Intl.Segmenter();
  return Array.from(segmenter.segment(text), ({ segment }) => segment);
}

/** The longest start of a text that fits. */
export function head(text: string, width: number): string {
  if (NARROW.test(text)) return text.slice(0, Math.max(0, width));
  let used = 0;
  let kept = '';
  // No real text needs more than a few units for each column.
  for (const piece of graphemes(text.slice(0, 16 * (width + 1)))) {
    used += widthOf(piece);
    if (used > width) break;
    kept += piece;
  }
  return kept;
}
