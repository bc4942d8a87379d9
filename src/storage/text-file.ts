import { isUtf8 } from 'node:buffer';
import { closeSync, openSync, readSync } from 'node:fs';
import { sleepSync } from '../base/async';
import { errorCode, Failure, reason } from '../base/errors';

const MAX_TEXT_FILE_BYTES = 64 * 1024 * 1024;
/** Lines are limited as well as bytes, since each line becomes a string that takes memory, however short. */
const MAX_TEXT_FILE_LINES = 1_000_000;
const PAUSE_MILLISECONDS = 10;

/** The text of a file that the user edits, with the encoding details needed to write it back unchanged. */
export interface TextFile {
  text: string;
  /**
   * In a `mixed` file, each line is decoded as UTF-8 if it is valid, and otherwise as Latin-1, which accepts
   * any bytes.
   */
  encoding: 'utf8' | 'utf16le' | 'utf16be' | 'mixed';
  byteOrderMark: boolean;
  /** The original bytes, kept only for a `mixed` file. */
  bytes?: Buffer;
}

export const EMPTY_FILE: TextFile = { text: '', encoding: 'utf8', byteOrderMark: false };

function detectEncoding(bytes: Buffer): TextFile['encoding'] {
  const [first, second] = bytes;
  if (bytes.length >= 2 && bytes.length % 2 === 0) {
    if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf16le';
    if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf16be';
  }
  return isUtf8(bytes) ? 'utf8' : 'mixed';
}

const LINE = /[^\r\n]+/g;

/** Decodes one line of a `mixed` file. `line` is its bytes as a Latin-1 string. */
function decodeLine(line: string): string {
  const bytes = Buffer.from(line, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : line;
}

function decode(bytes: Buffer, encoding: TextFile['encoding']): string {
  if (encoding === 'mixed') return bytes.toString('latin1').replace(LINE, decodeLine);
  return encoding === 'utf16be' ? Buffer.from(bytes).swap16().toString('utf16le') : bytes.toString(encoding);
}

/**
 * Encodes a `mixed` file. An unchanged line gets its original bytes back, and any other is written as UTF-8.
 */
function encodeMixed(text: string, original: Buffer = Buffer.alloc(0)): Buffer {
  const spellings = new Map<string, string[]>();
  for (const line of original.toString('latin1').match(LINE)?.reverse() ?? []) {
    const decoded = decodeLine(line);
    const earlier = spellings.get(decoded);
    if (earlier) earlier.push(line);
    else spellings.set(decoded, [line]);
  }
  const spell = (line: string): string => spellings.get(line)?.pop() ?? Buffer.from(line).toString('latin1');
  return Buffer.from(text.replace(LINE, spell), 'latin1');
}

/**
 * Throws if the text contains NUL. `allowsNul` accepts NULs, which a crash can leave in a file, but still
 * rejects UTF-32.
 */
export function decodeText(bytes: Buffer, { allowsNul = false } = {}): TextFile {
  const encoding = detectEncoding(bytes);
  const text = decode(bytes, encoding);
  const isUtf32 = /^(\xff\xfe\0\0|\0\0\xfe\xff|([^\0]\0\0\0){2}|(\0\0\0[^\0]){2})/.test(
    bytes.toString('latin1', 0, 8),
  );
  if (allowsNul ? isUtf32 : text.includes('\0'))
    throw new Failure('it is binary or UTF-32; save it as UTF-8 text');
  const byteOrderMark = text.startsWith('\ufeff');
  const file = { text: byteOrderMark ? text.slice(1) : text, encoding, byteOrderMark };
  return encoding === 'mixed' ? { ...file, bytes } : file;
}

export function encodeText({ text, encoding, byteOrderMark, bytes }: TextFile): Buffer {
  const whole = byteOrderMark ? `\ufeff${text}` : text;
  if (encoding === 'mixed') return encodeMixed(whole, bytes);
  return encoding === 'utf16be' ? Buffer.from(whole, 'utf16le').swap16() : Buffer.from(whole, encoding);
}

/** A blocking read. It retries on EAGAIN, because an inherited descriptor may be non-blocking. */
function readWaiting(descriptor: number, chunk: Buffer): number {
  for (;;) {
    try {
      return readSync(descriptor, chunk);
    } catch (error) {
      if (errorCode(error) !== 'EAGAIN') throw error;
      sleepSync(PAUSE_MILLISECONDS);
    }
  }
}

/** Reads until end of file and ignores the stated size, because the descriptor may be a pipe or a device. */
function readToEnd(descriptor: number): Buffer {
  const chunks: Buffer[] = [];
  const chunk = Buffer.allocUnsafe(64 * 1024);
  for (let total = 0; total <= MAX_TEXT_FILE_BYTES; ) {
    const length = readWaiting(descriptor, chunk);
    if (length === 0) return Buffer.concat(chunks);
    chunks.push(Buffer.from(chunk.subarray(0, length)));
    total += length;
  }
  throw new Failure(`it is larger than ${MAX_TEXT_FILE_BYTES / 2 ** 20} MiB`);
}

function readBounded(path: string): Buffer {
  const descriptor = openSync(path, 'r');
  try {
    return readToEnd(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

function withLineLimit(file: TextFile): TextFile {
  if (file.text.length <= MAX_TEXT_FILE_LINES) return file;
  const ending = /\r\n?|\n|[^\r\n]$/g;
  let lines = 0;
  while (lines <= MAX_TEXT_FILE_LINES && ending.test(file.text)) lines++;
  if (lines > MAX_TEXT_FILE_LINES) throw new Failure(`there are over ${MAX_TEXT_FILE_LINES} lines`);
  return file;
}

/** Reads and decodes a user's text file. Returns undefined if the file does not exist. */
export function readTextFile(path: string, how?: { allowsNul: boolean }): TextFile | undefined {
  try {
    return withLineLimit(decodeText(readBounded(path), how));
  } catch (error) {
    if (errorCode(error) === 'ENOENT' || errorCode(error) === 'ENOTDIR') return undefined;
    throw new Failure(`read ${path}: ${reason(error)}`, { cause: error });
  }
}

/**
 * Reads stdin as text. It uses descriptor 0, because /dev/stdin cannot be opened if it is a socket, or on
 * Windows.
 */
export function readTextInput(): TextFile {
  try {
    return withLineLimit(decodeText(readToEnd(0)));
  } catch (error) {
    throw new Failure(`read stdin: ${reason(error)}`, { cause: error });
  }
}

/** Lines with their endings, so that joining them gives the text back. */
export function splitLines(text: string): string[] {
  return text.match(/[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+/g) ?? [];
}

export function lineEnding(text: string): string {
  return text.match(/\r\n|\r|\n/)?.[0] ?? '\n';
}
