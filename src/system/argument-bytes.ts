import { readFileSync } from 'node:fs';
import { isLinux } from './platform';

/**
 * The original bytes of a command-line argument, given the argument or a suffix of it. Node replaces bytes
 * that are not UTF-8 with U+FFFD; on Linux the real ones can still be read from /proc.
 */
export function argumentBytes(text: string): Buffer {
  if (!text.includes('\ufffd') || !isLinux) return Buffer.from(text);
  const raws = readFileSync('/proc/self/cmdline', 'latin1')
    .split('\0')
    .map((word) => Buffer.from(word, 'latin1'));
  const matching = raws.filter((raw) => raw.toString().endsWith(text));
  const [raw] = matching;
  // Leave the text as it is if two arguments differ only in invalid bytes. They cannot be told apart, and a
  // guess could copy the wrong file.
  if (!raw || matching.some((other) => other.toString() === raw.toString() && !other.equals(raw)))
    return Buffer.from(text);
  return raw.subarray(Buffer.byteLength(raw.toString().slice(0, -text.length)));
}
