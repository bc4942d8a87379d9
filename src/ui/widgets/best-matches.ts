import fuzzysort from 'fuzzysort';

export interface Searchable {
  name: string;
  /** The name, and any other words that a search should find the item by. */
  text: string;
}

/** Ranks from this one up are fuzzy matches. A lower rank is a better match. */
const FUZZY_RANK = 4;

/** Whether each typed word starts a word of the text. */
export function hasEveryWord(text: string, typed: string): boolean {
  const wordsOf = (phrase: string): string[] => phrase.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];
  const words = wordsOf(text);
  const wanted = wordsOf(typed);
  if (wanted.length === 0) return text.includes(typed.trim());
  return wanted.every((start) => words.some((word) => word.startsWith(start)));
}

/**
 * Filters and sorts by how well each item matches: exact name, start of name, part of name, part of text, and
 * last fuzzy matches. Fuzzy matches are left out if there is any other match. Ties keep their order.
 */
export function bestMatches<T extends Searchable>(typed: string, all: readonly T[]): T[] {
  const wanted = typed.trim().toLowerCase();
  const rankOf = ({ name, text }: Searchable, score: number): number => {
    const own = name.toLowerCase();
    const rank = [own === wanted, own.startsWith(wanted), own.includes(wanted)].indexOf(true);
    if (rank >= 0) return rank;
    return text.toLowerCase().includes(wanted) ? 3 : FUZZY_RANK + 1 - score;
  };
  const found = fuzzysort.go(typed, all, { keys: ['name', 'text'], limit: 0, threshold: 0 });
  const ranks = new Map(found.map(({ obj, score }) => [obj, rankOf(obj, score)]));
  const worst = [...ranks.values()].some((rank) => rank < FUZZY_RANK) ? FUZZY_RANK : Number.POSITIVE_INFINITY;
  return all
    .filter((each) => (ranks.get(each) ?? worst) < worst)
    .sort((a, b) => (ranks.get(a) ?? 0) - (ranks.get(b) ?? 0));
}
