// The pattern rules of rsync's --exclude. Like rsync, they work on bytes, so `?` is one byte and not one
// letter.
//
// This is separate from base/glob.ts, which matches the characters of a single name as glob(3) does. These
// patterns match whole paths, have both `*` and `**`, treat a leading dot like any other byte, and match
// nothing if malformed.
import { pathKey } from '../../base/byte-path';
import { UsageError } from '../../base/errors';

const MAX_PATTERN_BYTES = 4096;

/** A test for one byte, or a run of bytes: `*` stays within a name, and `**` goes through slashes. */
type Step = ((byte: string) => boolean) | '*' | '**';

export const IGNORE_FILE = '.gitignore';

/** `relative` is a path from the top folder of the sync, in Latin-1 as from `pathKey`. */
export type IsExcluded = (relative: string, isFolder: boolean) => boolean;

const CLASSES = new Map(
  Object.entries({
    alnum: /[a-z\d]/i,
    alpha: /[a-z]/i,
    blank: /[ \t]/,
    cntrl: /[\0-\x1f\x7f]/,
    digit: /\d/,
    graph: /[!-~]/,
    lower: /[a-z]/,
    print: /[ -~]/,
    punct: /[!-/:-@[-`{-~]/,
    space: /[ \t-\r]/,
    upper: /[A-Z]/,
    xdigit: /[\da-f]/i,
  }),
);

const is =
  (wanted: string): Step =>
  (byte) =>
    byte === wanted;

/**
 * Parses the character set that starts after a `[`. Undefined if it is malformed, and then the pattern
 * matches nothing.
 */
function readSet(pattern: string, start: number): { step: Step; end: number } | undefined {
  const isNegated = /[!^]/.test(pattern.charAt(start));
  const tests: ((byte: string) => boolean)[] = [];
  let rest = pattern.slice(start + Number(isNegated));
  let rangeStart: string | undefined;
  do {
    const named = rest.match(/^\[:([^\]]*):\]/);
    const range = rangeStart === undefined ? null : rest.match(/^-(?:\\(.)|([^\]\\]))/s);
    const [taken, escaped, plain] = named ?? range ?? rest.match(/^(?:\\(.)|([^\\]))/s) ?? [];
    const low = rangeStart ?? '';
    const high = escaped ?? plain ?? '';
    const members = named ? CLASSES.get(high) : undefined;
    if (taken === undefined || (named && !members)) return undefined;
    if (members) tests.push((byte) => members.test(byte));
    else if (range) tests.push((byte) => low <= byte && byte <= high);
    else tests.push((byte) => byte === high);
    rangeStart = named || range ? undefined : high;
    rest = rest.slice(taken.length);
  } while (!rest.startsWith(']'));
  const step: Step = (byte) => byte !== '/' && tests.some((test) => test(byte)) !== isNegated;
  return { step, end: pattern.length - rest.length + 1 };
}

function readSteps(pattern: string): Step[] | undefined {
  // A backslash is an escape only in a pattern that has a wildcard.
  if (!/[*?[]/.test(pattern)) return [...pattern].map(is);
  const steps: Step[] = [];
  for (let at = 0; at < pattern.length; ) {
    const [piece = ''] = pattern.slice(at).match(/^(?:\*+|\\.?|.)/s) ?? [];
    at += piece.length;
    if (piece === '[') {
      const set = readSet(pattern, at);
      if (!set) return undefined;
      steps.push(set.step);
      at = set.end;
    } else if (piece.startsWith('*')) steps.push(piece === '*' ? '*' : '**');
    else if (piece === '?') steps.push((byte) => byte !== '/');
    else steps.push(is(piece.startsWith('\\') ? piece.slice(1) : piece));
  }
  return steps;
}

/**
 * Simulates an NFA, so that the time is at most the pattern's length times the text's. With `afterAnySlash`,
 * a match may also start after any slash.
 */
function matches(steps: Step[], text: string, afterAnySlash: boolean): boolean {
  const enter = (states: Set<number>, state: number): void => {
    states.add(state);
    if (typeof steps[state] === 'string') enter(states, state + 1);
  };
  let states = new Set<number>();
  enter(states, 0);
  for (const byte of text) {
    if (states.size === 0 && !afterAnySlash) return false;
    const next = new Set<number>();
    for (const state of states) {
      const step = steps[state];
      if (step === '**' || (step === '*' && byte !== '/')) enter(next, state);
      else if (typeof step === 'function' && step(byte)) enter(next, state + 1);
    }
    if (afterAnySlash && byte === '/') enter(next, 0);
    states = next;
  }
  return states.has(steps.length);
}

/**
 * A literal substring that every match must contain. Testing for it first rules out nearly all paths cheaply.
 */
function longestPlainText(pattern: string): string {
  const pieces = pattern.replace(/[[\\].*/s, '').split(/[*?/]/);
  return pieces.reduce((longest, piece) => (piece.length > longest.length ? piece : longest));
}

function compile(written: string): IsExcluded {
  const foldersOnly = written.length > 1 && written.endsWith('/');
  const pattern = foldersOnly ? written.slice(0, -1) : written;
  const isAnchored = pattern.startsWith('/');
  const steps = readSteps(pattern.slice(Number(isAnchored)));
  const names = pattern.split('/').length;
  const crossesFolders = pattern.includes('**');
  const needed = longestPlainText(pattern);
  return (relative, isFolder) => {
    if (!steps || (foldersOnly && !isFolder) || !relative.includes(needed)) return false;
    // `dir/***` also matches the folder itself.
    const path = isFolder && pattern.endsWith('***') ? `${relative}/` : relative;
    if (isAnchored) return matches(steps, path, false);
    // `**/name` matches at the top too.
    if (crossesFolders)
      return pattern.startsWith('**') ? matches(steps, `/${path}`, false) : matches(steps, path, true);
    const parts = path.split('/');
    return parts.length >= names && matches(steps, parts.slice(-names).join('/'), false);
  };
}

interface Rule {
  /** In Latin-1 as from `pathKey`, without its `+ ` or `- `. */
  pattern: string;
  excludes: boolean;
}

/** The rules in force. `+ ` before a pattern makes it an include, and `!` alone clears the earlier rules. */
export function rulesOf(patterns: (string | Buffer)[]): Rule[] {
  let rules: Rule[] = [];
  for (const text of patterns.map((pattern) => pathKey(Buffer.from(pattern)))) {
    if (text.length > MAX_PATTERN_BYTES)
      throw new UsageError(`a pattern to exclude is longer than ${MAX_PATTERN_BYTES} bytes`);
    const pattern = text.replace(/^[-+] /, '');
    if (text === '!') rules = [];
    else if (pattern !== '') rules.push({ pattern, excludes: !text.startsWith('+ ') });
  }
  return rules;
}

/**
 * Compiles exclude patterns into a test. The first rule that matches decides. If the test is given the name
 * of the `top` folder, a pattern may also start with that name, as it does for `rsync -r site`.
 */
export function excluder(
  patterns: (string | Buffer)[],
): (relative: string, isFolder: boolean, top?: string) => boolean {
  const rules = rulesOf(patterns).map(({ pattern, excludes }) => ({ excludes, matches: compile(pattern) }));
  return (relative, isFolder, top) => {
    const paths = top === undefined ? [relative] : [relative, `${top}/${relative}`];
    return rules.find((rule) => paths.some((path) => rule.matches(path, isFolder)))?.excludes ?? false;
  };
}
