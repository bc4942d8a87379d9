import { isUtf8 } from 'node:buffer';

// Control characters, and the invisible ones that reorder or break a line.
const UNSAFE = /[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g;
const NAMED: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Long text is escaped in blocks. All at once, it would take some fifty times its size in memory. */
const BLOCK_LENGTH = 16 * 1024;

function escaped(code: number): string {
  return code > 0xff ? `\\u${code.toString(16)}` : `\\x${code.toString(16).padStart(2, '0')}`;
}

/** Decodes UTF-8. Each byte that is not part of a valid character becomes a `\xNN` escape. */
function decodeVisibly(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  const blocks: string[] = [];
  const characters: string[] = [];
  for (let at = 0; at < bytes.length; ) {
    const lead = bytes.readUInt8(at);
    const character = bytes.subarray(at, at + Math.max(1, Math.clz32(~lead << 24)));
    const valid = isUtf8(character);
    characters.push(valid ? character.toString() : escaped(lead));
    if (characters.length === BLOCK_LENGTH) blocks.push(characters.splice(0).join(''));
    at += valid ? character.length : 1;
  }
  return [...blocks, ...characters].join('');
}

function replaceUnsafe(text: string, spell: (character: string) => string): string {
  let safe = '';
  for (let at = 0; at < text.length; at += BLOCK_LENGTH)
    safe += text.slice(at, at + BLOCK_LENGTH).replace(UNSAFE, spell);
  return safe;
}

/** Makes untrusted text safe to print on a terminal as one line, by escaping its control characters. */
export function printable(text: string | Buffer): string {
  const decoded = typeof text === 'string' ? text : decodeVisibly(text);
  return replaceUnsafe(decoded, (character) => NAMED[character] ?? escaped(character.charCodeAt(0)));
}

/** Like `printable` for text of several lines. Tabs become spaces. */
export function printableLines(text: string | Buffer): string[] {
  const lines = (typeof text === 'string' ? text : decodeVisibly(text)).split(/\r?\n/);
  if (lines.at(-1) === '') lines.pop();
  return lines.map((line) => printable(expandTabs(line)));
}

function expandTabs(line: string): string {
  return line.split('\t').reduce((done, next) => `${done}${' '.repeat(8 - (done.length % 8))}${next}`);
}

/** JSON that is as safe on a terminal as `printable` text, and still parses to the same value. */
export function printableJson(value: unknown, indent?: number): string {
  return replaceUnsafe(JSON.stringify(value, null, indent), (character) =>
    character === '\n' ? character : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/**
 * Hides the path of each ssh3:// address in a message. That path is a secret, and messages may quote the
 * user's input.
 */
export const hideSsh3Paths = (text: string): string =>
  text.replace(/(ssh3:\/\/(?!user@host)[^\s/]*\/)[^\s:"]+/gi, '$1…');

/** Quotes any text as a single word for a POSIX shell. */
export function shellQuote(word: string): string {
  return `'${word.replaceAll("'", `'\\''`)}'`;
}

/** The longest common prefix of the texts. */
export function commonStart(texts: string[]): string {
  const common = [...(texts[0] ?? '')];
  for (const text of texts) while (!text.startsWith(common.join(''))) common.pop();
  return common.join('');
}

const lessOneLetter = (word: string): string[] => [
  word,
  ...[...word].map((_, at) => word.slice(0, at) + word.slice(at + 1)),
];

/** Whether `word` could be a typo for `meant`: one letter added, dropped or wrong, or two letters swapped. */
export const isTypoOf = (word: string, meant: string): boolean =>
  Math.abs(word.length - meant.length) <= 1 &&
  lessOneLetter(word).some((each) => lessOneLetter(meant).includes(each));

/** Whether a byte is in the middle of a UTF-8 character. A missing byte is not. */
export const isContinuationByte = (byte = 0): boolean => (byte & 0xc0) === 0x80;
