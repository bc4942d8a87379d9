// The matcher for patterns with stars, and OpenSSH's host patterns (`*`, `?` and `!`), which are built on it.
// glob.ts uses the same matcher for file names, and adds `[a-z]`, backslash escapes and the rule about
// leading dots.
export const STAR = Symbol('any run of characters');

/** One element of a compiled pattern: a literal character, a test for one character, or a star. */
export type Step = string | ((character: string) => boolean) | typeof STAR;

/**
 * Whether the whole text matches the steps. This does not use a regular expression, because one made from
 * `*a*a*a*a*` can take exponential time, where this takes at most the product of the two lengths.
 */
export function matchesSequence(text: ArrayLike<string>, steps: readonly Step[]): boolean {
  let next = 0;
  let star = -1;
  let resumeAt = 0;
  for (let at = 0; at < text.length; ) {
    const step = steps[next];
    const character = text[at] as string;
    if (step === STAR) {
      star = next++;
      resumeAt = at;
    } else if (typeof step === 'function' ? step(character) : step === character) {
      at++;
      next++;
    } else if (star >= 0) {
      next = star + 1;
      at = ++resumeAt;
    } else {
      return false;
    }
  }
  while (steps[next] === STAR) next++;
  return next === steps.length;
}

const anyCharacter = (): boolean => true;

/** Matches `*` and `?`, the only wildcards in OpenSSH's patterns. */
export function matchesWildcard(text: string, pattern: string): boolean {
  if (!hasWildcard(pattern)) return text === pattern;
  const steps = pattern.split('').map((piece): Step => {
    if (piece === '*') return STAR;
    return piece === '?' ? anyCharacter : piece;
  });
  return matchesSequence(text, steps);
}

/** True if some pattern matches, and none of those that start with `!` does. */
export function matchesPatterns(text: string, patterns: readonly string[]): boolean {
  let matched = false;
  for (const pattern of patterns) {
    if (!pattern.startsWith('!')) matched ||= matchesWildcard(text, pattern);
    else if (matchesWildcard(text, pattern.slice(1))) return false;
  }
  return matched;
}

export function hasWildcard(pattern: string): boolean {
  return /[*?]/.test(pattern);
}
