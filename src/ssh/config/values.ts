// The kinds of value that options have: how each is read, combined and printed.
import { Failure } from '../../base/errors';
import type { Variables } from '../../system/paths';
import { splitArguments } from './syntax';

export interface Option<T> {
  fallback: T;
  parse(rest: string, variables: Variables): T;
  /** The lines of `ssh -G`, without the keyword. */
  print(value: T): string[];
  /** Present where later lines add to earlier ones. Otherwise the first value wins. */
  merge?(earlier: T, later: T): T;
}

export function words(rest: string): string[] {
  const found = splitArguments(rest);
  if (found.length === 0 || found.includes('')) throw new Failure('a value is missing');
  return found;
}

export function word(rest: string): string {
  const [first = '', ...others] = words(rest);
  if (others.length > 0) throw new Failure('it takes one value; put quotes round one that has spaces');
  return first;
}

export function optional<T>(
  parse: (rest: string) => T,
  print: (value: T) => string = String,
): Option<T | undefined> {
  return { fallback: undefined, parse, print: (value) => (value === undefined ? [] : [print(value)]) };
}

export function withDefault<T>(
  fallback: T,
  parse: (rest: string) => T,
  print: (value: T) => string = String,
): Option<T> {
  return { fallback, parse, print: (value) => [print(value)] };
}

const SYNONYMS: Record<string, string> = { true: 'yes', false: 'no', off: 'no' };

export function oneOf<const T extends string>(choices: readonly T[], text: string): T {
  const typed = text.toLowerCase();
  const choice = choices.find((candidate) => candidate === typed || candidate === SYNONYMS[typed]);
  if (!choice) throw new Failure(`"${text}" is not one of ${choices.join(', ')}`);
  return choice;
}

/** Prints yes and no as true and false, as `ssh -G` does for an option that has other choices too. */
export function formatChoice(value: string): string {
  return { yes: 'true', no: 'false' }[value] ?? value;
}

/** The first choice is the default. */
export function choice<const T extends string>(...choices: [T, ...T[]]): Option<T> {
  return withDefault(choices[0], (rest) => oneOf(choices, word(rest)), formatChoice);
}

export function flag(fallback: boolean): Option<boolean> {
  const parse = (rest: string): boolean => oneOf(['yes', 'no'], word(rest)) === 'yes';
  return withDefault(fallback, parse, (value) => (value ? 'yes' : 'no'));
}

export function integer(fallback: number, least = 0): Option<number> {
  return withDefault(fallback, (rest) => {
    const text = word(rest);
    if (/^\d{1,9}$/.test(text) && Number(text) >= least) return Number(text);
    throw new Failure(`"${text}" is not a whole number of at least ${least}`);
  });
}

const SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

/** `90`, `1m30s`, `2h`… As in ssh, a fraction of a second is allowed, and dropped. */
export function seconds(text: string): number {
  const parts = [...text.toLowerCase().matchAll(/(\d*\.\d+(?=s|$)|\d+)([smhdw]|$)/gy)];
  const total = Math.floor(
    parts.reduce((sum, [, count, unit]) => sum + Number(count) * (SECONDS[unit ?? ''] ?? 1), 0),
  );
  if (parts.map(([part]) => part).join('').length !== text.length || total >= 2 ** 31) {
    throw new Failure(`"${text}" is not a time such as 30, 5m or 1h30m`);
  }
  return total;
}

export function time(unset: string): Option<number | undefined> {
  return {
    fallback: undefined,
    parse: (rest) => (word(rest) === 'none' ? undefined : seconds(word(rest))),
    print: (value) => [String(value ?? unset)],
  };
}

/** Several words on one line; `none` is the empty list. */
export function wordList(fallback: string[], read = (item: string): string => item): Option<string[]> {
  return withDefault(
    fallback,
    (rest) => words(rest).flatMap((item) => (item.toLowerCase() === 'none' ? [] : [read(item)])),
    (list) => list.join(' ') || 'none',
  );
}

/** An option that takes one item on each line, and collects the items of every line that applies. */
export function repeated<T>(
  parse: Option<T>['parse'],
  print: (item: T) => string,
  fallback: T[] = [],
): Option<T[]> {
  return {
    fallback,
    parse: (rest, variables) => [parse(rest, variables)],
    print: (list) => list.map(print),
    merge: (earlier, later) => [
      ...earlier,
      ...later.filter((item) => !earlier.map(print).includes(print(item))),
    ],
  };
}
