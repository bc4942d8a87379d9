// Shortens a name that does not fit, so that it can still be told apart from its neighbours.
import { graphemes, widthOf } from '../../base/width';
import { shorten } from '../widgets/line';

/** How many characters of a shared prefix or suffix are kept, if there is room. */
const KEPT = 3;

function sharedLength(one: string[], other: string[]): number {
  const index = one.findIndex((piece, at) => piece !== other[at]);
  return index < 0 ? one.length : index;
}

/**
 * Shortens a name by cutting the prefix that it shares with its neighbours and, if that is not enough, its
 * end. All the names must be printable.
 */
export function shortenAmong(name: string, neighbours: string[], width: number): string {
  if (widthOf(name) <= width) return name;
  const pieces = graphemes(name);
  const shares = neighbours.map(graphemes).map((other) => {
    const start = sharedLength(pieces, other);
    return { start, end: sharedLength(pieces.slice(start).reverse(), other.slice(start).reverse()) };
  });
  const alike = shares.filter(({ start, end }) => start + end >= pieces.length / 2);
  if (alike.length === 0) return shorten(name, width);
  // Keep the whole word in which the names start to differ, so that the names of a series are all cut alike.
  let start = Math.min(...alike.map((share) => share.start));
  while (start > 0 && /[\p{L}\p{N}]/u.test(pieces[start - 1] ?? '')) start--;
  const end = pieces.length - Math.min(...alike.map((share) => share.end));
  const text = (from: number, to?: number): string => pieces.slice(from, to).join('');
  for (let from = KEPT + 1; from <= start; from++) {
    const cut = `${text(0, KEPT)}…${text(from)}`;
    if (widthOf(cut) <= width) return cut;
  }
  for (let from = Math.max(0, start - 2 * KEPT); from < end; from++) {
    const lead = from > 0 ? '…' : '';
    if (widthOf(`${lead}${text(from, end)}…`) > width) continue;
    let to = pieces.length;
    while (widthOf(`${lead}${text(from, to)}${to < pieces.length ? '…' : ''}`) > width) to--;
    return `${lead}${text(from, to)}${to < pieces.length ? '…' : ''}`;
  }
  return shorten(name, width);
}
