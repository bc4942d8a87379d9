// Splits a line of an sftp batch as sftp(1) does. Text here is Latin-1, so that each byte is one character.
import { Failure, UsageError } from '../../base/errors';

export const MAX_LINE_LENGTH = 64 * 1024;

export interface SplitLine {
  /** Glob characters that were quoted have a backslash in front. `unescapeWord` gives the plain name. */
  words: string[];
  /** Where the last word starts, and the quote that it leaves open. For completion. */
  lastStart: number;
  openQuote: string;
}

const GLOB = /[?[*]/;

export function splitWords(line: string, isUnfinished = false): SplitLine {
  const split: SplitLine = { words: [], lastStart: line.length, openQuote: '' };
  let word: string | undefined;
  for (let at = 0; at < line.length; at++) {
    const character = line.charAt(at);
    const next = line.charAt(at + 1);
    const quote = split.openQuote;
    if (!quote && character === '#') break;
    if (!quote && /[ \t\r\n\v\f]/.test(character)) {
      if (word !== undefined) split.words.push(word);
      word = undefined;
      split.lastStart = line.length;
      continue;
    }
    if (word === undefined) split.lastStart = at;
    word ??= '';
    if (character === '\\') {
      at++;
      if (!quote) word += GLOB.test(next) || next === '\\' ? `\\${next}` : next;
      else if (next === quote) word += next;
      else word += GLOB.test(next) ? `\\\\\\${next}` : `\\${next}`;
    } else if (character === quote) split.openQuote = '';
    else if (!quote && (character === '"' || character === "'")) split.openQuote = character;
    else word += quote && GLOB.test(character) ? `\\${character}` : character;
  }
  if (split.openQuote && !isUnfinished) throw new Failure('a quote is never closed');
  if (word !== undefined) split.words.push(word);
  return split;
}

export const unescapeWord = (word: string): string => word.replace(/\\([?[*\\])/g, '$1');

/** Escapes a plain name so that `splitWords` reads it as one literal word. */
export const escapeWord = (name: string): string => name.replace(/[ \t\r\n\v\f"'\\#?[*]/g, '\\$&');

export interface BatchLine {
  /** After `-`, a failure does not end a batch. */
  mayFail: boolean;
  /** After `@`, the line is not echoed. */
  isSilent: boolean;
  command: string;
}

export function parseLine(line: string): BatchLine {
  const [head = '', prefixes = ''] = line.match(/^[ \t\r]*([-@]*)[ \t\r]*/) ?? [];
  return {
    mayFail: prefixes.includes('-'),
    isSilent: prefixes.includes('@'),
    command: line.slice(head.length),
  };
}

/** Takes the flags off the front of a command's words, as getopt does. */
export function takeFlags(name: string, words: string[], allowed: string): string {
  let flags = '';
  while (/^-./.test(words[0] ?? '')) {
    const word = words.shift() ?? '';
    if (word === '--') break;
    flags += word.slice(1);
  }
  const unknown = [...flags].find((flag) => !allowed.includes(flag));
  if (unknown) throw new UsageError(`${name}: there is no flag -${unknown}`);
  return flags;
}
