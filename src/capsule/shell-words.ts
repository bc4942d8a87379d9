import { Failure } from '../base/errors';

export class AddressError extends Failure {}

const SHELL_SYNTAX = /[$`|;&<>()]/;

export function refuseSyntax(character: string): never {
  throw new AddressError(
    `"${character}" is shell syntax, which an address may not have unless it is escaped`,
  );
}

export interface ShellLine {
  words: string[];
  /** The word that ends a here-document, if one starts on this line. */
  delimiter?: string;
  comment?: string;
}

/**
 * Splits a line into words as a shell would, and throws at any syntax that would make a shell do more than
 * that.
 */
export function splitShellLine(line: string): ShellLine {
  const result: ShellLine = { words: [] };
  for (let at = 0; at < line.length; ) {
    const rest = line.slice(at);
    const [blank] = rest.match(/^[ \t]+/) ?? [];
    const [hereDocument, , delimiter] = rest.match(/^<<[ \t]*(['"]?)(\w+)\1(?=[ \t]|$)/) ?? [];
    if (rest.startsWith('#')) return { ...result, comment: rest.slice(1).trim() };
    if (hereDocument && !result.delimiter) {
      result.delimiter = delimiter;
      at += hereDocument.length;
    } else if (blank) {
      at += blank.length;
    } else {
      const { word, length } = readWord(rest);
      result.words.push(word);
      at += length;
    }
  }
  return result;
}

function readWord(text: string): { word: string; length: number } {
  let word = '';
  let quote = '';
  let at = 0;
  for (; at < text.length && (quote || !/[ \t]/.test(text.charAt(at))); at++) {
    const character = text.charAt(at);
    if (character === quote) quote = '';
    else if (character === '\\' && /[$`]/.test(text.charAt(at + 1))) word += text[++at];
    // The capsule convention requires `$` and the backtick to be escaped everywhere, even inside single
    // quotes.
    else if (character === '$' || character === '`') refuseSyntax(character);
    else if (character === '\\' && quote !== "'" && (!quote || /["\\]/.test(text.charAt(at + 1))))
      word += text.charAt(++at);
    else if (quote) word += character;
    else if (character === '"' || character === "'") quote = character;
    else if (at > 0 && text.startsWith('<<', at)) break;
    else if (SHELL_SYNTAX.test(character)) refuseSyntax(character);
    else word += character;
  }
  if (quote) throw new AddressError(`a ${quote} is never closed`);
  return { word, length: at };
}

/** Quotes one word so that `splitShellLine` reads it back unchanged. */
export function escapeWord(word: string): string {
  return word === '' ? "''" : word.replace(/[\s$`|;&<>()\\'"]|^#/g, '\\$&').replace(/\\(\s)$/, "'$1'");
}
