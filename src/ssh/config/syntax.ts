import { Failure, reason } from '../../base/errors';

export interface Directive {
  /** In lower case. */
  keyword: string;
  /** Everything after the keyword and its separator. Commands are taken from here, unsplit. */
  rest: string;
  file: string;
  /** The line number, counted from 1. It is 0 for an option from the command line. */
  line: number;
}

export function locate({ file, line }: Pick<Directive, 'file' | 'line'>): string {
  return line > 0 ? `${file} line ${line}` : file;
}

export class ConfigError extends Failure {
  constructor(at: Directive, cause: unknown) {
    super(`read ${locate(at)}: ${at.keyword}: ${reason(cause)}`);
  }
}

/** Gives undefined for a blank line or a comment. */
export function parseDirective(text: string, file: string, line: number): Directive | undefined {
  const trimmed = text.trim();
  if (trimmed === '' || trimmed.startsWith('#')) return undefined;
  const head = /^"?([^\s="]*)"?\s*(?:=\s*)?/.exec(trimmed) as RegExpExecArray;
  return { keyword: (head[1] as string).toLowerCase(), rest: trimmed.slice(head[0].length), file, line };
}

/**
 * Splits text into words as OpenSSH does. `end` is the offset after the last word, where a trailing comment
 * may follow.
 */
export function scanArguments(text: string): { words: string[]; end: number } {
  const words: string[] = [];
  let end = 0;
  for (let at = 0; at < text.length && text[at] !== '#'; at++) {
    if (text[at] === ' ' || text[at] === '\t') continue;
    let word = '';
    let quote = '';
    for (; at < text.length; at++) {
      const character = text.charAt(at);
      const next = text.charAt(at + 1);
      if (character === '\\' && next && (`'"\\`.includes(next) || (!quote && next === ' ')))
        word += text[++at];
      else if (!quote && (character === ' ' || character === '\t')) break;
      else if (!quote && (character === '"' || character === "'")) quote = character;
      else if (character === quote) quote = '';
      else word += character;
    }
    if (quote) throw new Failure(`a ${quote} is never closed`);
    words.push(word);
    end = at;
  }
  return { words, end };
}

export function splitArguments(text: string): string[] {
  return /[\s'"\\#]|^$/.test(text) ? scanArguments(text).words : [text];
}

/**
 * Turns unusual whitespace outside quotes into plain spaces. Host and Match lines pasted from a web page
 * often contain no-break spaces.
 */
export const withPlainSpaces = (text: string): string =>
  text.replace(/"[^"]*"|'[^']*'|[^\S\t]/g, (found) => (found.length === 1 ? ' ' : found));

/** The reverse of `splitArguments`, for one word. */
export function quoteArgument(word: string): string {
  return /[\s'"\\]|^[#=]|^$/.test(word) ? `"${word.replace(/["\\]/g, '\\$&')}"` : word;
}
