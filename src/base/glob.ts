// glob(3) patterns for one file name: `*`, `?`, `[a-z]`, `[!a-z]` and backslash, with none of a shell's
// extensions.
//
// This file only parses the pattern. The matching is done by wildcard.ts, and files/glob.ts expands whole
// paths with it. files/sync/excludes.ts is separate because it follows rsync's rules: it matches bytes and
// whole paths, has `**`, and lets a malformed `[` match nothing, where here that is a literal character.
import { matchesSequence, STAR, type Step } from './wildcard';

const PIECE = /\\(.)|\[([!^]?)((?:\[:\w+:\]|[^/])(?:\[:\w+:\]|[^\]/])*)\]|./gsu;
const CLASSES: Record<string, RegExp> = {
  alnum: /[a-z0-9]/i,
  alpha: /[a-z]/i,
  digit: /\d/,
  lower: /[a-z]/,
  punct: /[!-/:-@[-`{-~]/,
  space: /\s/,
  upper: /[A-Z]/,
  xdigit: /[\da-f]/i,
};

function inSet(character: string, set: string): boolean {
  return [...set.matchAll(/\[:(\w+):\]|(.)(?:-(.))?/gsu)].some(([, name, low = '', high = low]) =>
    name
      ? Object.hasOwn(CLASSES, name) && CLASSES[name]?.test(character)
      : low <= character && character <= high,
  );
}

function steps(pattern: string): Step[] {
  return [...pattern.matchAll(PIECE)].map(([piece, escaped, negated, set]): Step => {
    if (set !== undefined) return (character) => inSet(character, set) !== Boolean(negated);
    if (piece === '*') return STAR;
    return piece === '?' ? () => true : (escaped ?? piece);
  });
}

export function hasGlob(pattern: string): boolean {
  return steps(pattern).some((step) => typeof step !== 'string');
}

export function escapeGlob(text: string): string {
  return text.replace(/[\\*?[]/g, '\\$&');
}

export function unescapeGlob(pattern: string): string {
  return pattern.replace(/\\(.)/gsu, '$1');
}

/**
 * Compiles a pattern into a test for names. A wildcard does not match a leading dot, unless `dots` is set.
 */
export function globMatcher(pattern: string, { dots = false } = {}): (name: string) => boolean {
  const sequence = steps(pattern);
  return (name) =>
    (dots || !name.startsWith('.') || sequence[0] === '.') && matchesSequence([...name], sequence);
}
