import fuzzysort from 'fuzzysort';

export interface Searchable {
  name: string;
  /** The name, and whatever else it may be found by. */
  text: string;
}

const LOOSE = 4;

/** Whether each typed word starts a word of the text. */
export function hasEveryWord(text: string, typed: string): boolean {
  const wordsOf = (phrase: string): string[] => phrase.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];
  const words = wordsOf(text);
  const wanted = wordsOf(typed);
  if (wanted.length === 0) return text.includes(typed.trim());
  return wanted.every((start) => words.some((word) => word.startsWith(start)));
}

/** Loose matches count only if nothing has the typed text as it stands. Matches that are equally good keep their order. */
export function bestMatches<T extends Searchable>(typed: string, all: readonly T[]): T[] {
  const wanted = typed.trim().toLowerCase();
  const rankOf = ({ name, text }: Searchable, score: number): number => {
    const own = name.toLowerCase();
    const rank = [own === wanted, own.startsWith(wanted), own.includes(wanted)].indexOf(true);
    return rank >= 0 ? rank : text.toLowerCase().includes(wanted) ? 3 : LOOSE + 1 - score;
  };
  const found = fuzzysort.go(typed, all, { keys: ['name', 'text'], limit: 0, threshold: 0 });
  const ranks = new Map(found.map(({ obj, score }) => [obj, rankOf(obj, score)]));
  const worst = [...ranks.values()].some((rank) => rank < LOOSE) ? LOOSE : Number.POSITIVE_INFINITY;
  return all
    .filter((each) => (ranks.get(each) ?? worst) < worst)
    .sort((a, b) => (ranks.get(a) ?? 0) - (ranks.get(b) ?? 0));
}
