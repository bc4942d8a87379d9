// Finds the first line of a file that contains a text. A .gz file is searched decompressed.

import { pathKey } from '../../base/byte-path';
import { isContinuationByte } from '../../base/text';
import type { Located, Reader } from '../file-system';
import type { Needle } from '../needle';
import type { Source } from '../pump';
import { chunksOf, gunzip, isGzip } from './chunks';
import { readAt, sourceOf } from './source';

const MAX_UNPACKED_BYTES = 4_000_000_000;
const CONTEXT_BYTES = { before: 40, after: 300 };

function lineAround(bytes: Buffer, at: number): Buffer {
  const lineStart = at === 0 ? 0 : bytes.lastIndexOf('\n', at - 1) + 1;
  let start = Math.max(lineStart, at - CONTEXT_BYTES.before);
  while (start < at && isContinuationByte(bytes[start])) start++;
  const rest = bytes.subarray(start, at + CONTEXT_BYTES.after);
  const end = rest.indexOf('\n', at - start);
  if (end < 0) return rest;
  return rest.subarray(0, rest[end - 1] === 0x0d ? end - 1 : end);
}

/** Returns the line, cut to the part around the match if it is long. Undefined if there is no match. */
export async function findLine(
  at: Located<Reader>,
  needle: Needle,
  signal: AbortSignal,
): Promise<Buffer | undefined> {
  const source = sourceOf(at);
  const isPacked = /\.(gz|tgz|GZ)$/.test(pathKey(at.path)) && isGzip(await readAt(source, 0, 2));
  const search = async (file: Source): Promise<Buffer | undefined> => {
    const raw = chunksOf(file, signal);
    const chunks = isPacked
      ? gunzip(raw, { name: at.fs.describe(at.path), mostBytes: MAX_UNPACKED_BYTES })
      : raw;
    let window: Buffer = Buffer.alloc(0);
    let found = -1;
    for await (const chunk of chunks) {
      signal.throwIfAborted();
      // Keep the end of the previous chunk, so that a match that spans two chunks is found.
      const kept = found < 0 ? window.subarray(-(needle.bytes.length + CONTEXT_BYTES.before)) : window;
      window = Buffer.concat([kept, chunk]);
      if (found < 0) found = needle.indexIn(window);
      if (found >= 0 && window.length - found >= CONTEXT_BYTES.after) break;
    }
    return found < 0 ? undefined : lineAround(window, found);
  };
  return source.use(search);
}
