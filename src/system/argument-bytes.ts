import { readFileSync } from 'node:fs';
import { isLinux } from './platform';

/**
 * The bytes behind an argument, or behind its last part. Node turns those that are not UTF-8 into U+FFFD;
 * on Linux the real ones can still be read.
 */
export function argumentBytes(text: string): Buffer {
  if (!text.includes('\ufffd') || !isLinux) return Buffer.from(text);
  const raws = readFileSync('/proc/self/cmdline', 'latin1')
    .split('\0')
    .map((word) => Buffer.from(word, 'latin1'));
  const matching = raws.filter((raw) => raw.toString().endsWith(text));
  const [raw] = matching;
  // Two names that differ only in such bytes cannot be told apart, and a guess could copy the wrong one.
  if (!raw || matching.some((other) => other.toString() === raw.toString() && !other.equals(raw)))
    return Buffer.from(text);
  return raw.subarray(Buffer.byteLength(raw.toString().slice(0, -text.length)));
}
