// Looking for a text in a file of any size, in either direction.
import { ignore } from '../../base/errors';
import type { Needle } from '../needle';
import { readFully } from '../pump';
import type { ByteSource } from './source';

const BLOCK_BYTES = 240 * 1024;
const MAX_READS_AHEAD = 32;

export interface FileSearch {
  /**
   * Searching forward, the first offset at which a match may start. Searching backward, a match must start
   * before it.
   */
  from: number;
  direction: 'forward' | 'backward';
  signal: AbortSignal;
  onProgress?(offset: number): void;
}

/** The offset of the nearest match in that direction, or undefined if there is none. */
export async function searchFile(
  source: ByteSource,
  needle: Needle,
  search: FileSearch,
): Promise<number | undefined> {
  const { from, signal, onProgress } = search;
  const isForward = search.direction === 'forward';
  // Blocks overlap, so that a match that spans two is wholly inside the first.
  const overlap = needle.bytes.length - 1;
  signal.throwIfAborted();
  return source.use(async (file) => {
    const readBlock = async (index: number): Promise<{ start: number; bytes: Buffer }> => {
      const end = from - index * BLOCK_BYTES;
      const start = isForward ? from + index * BLOCK_BYTES : Math.max(0, end - BLOCK_BYTES);
      const length = isForward ? BLOCK_BYTES : end - start;
      return {
        start,
        bytes: Buffer.concat(length > 0 ? await readFully(file, start, length + overlap) : []),
      };
    };
    const ahead: ReturnType<typeof readBlock>[] = [];
    try {
      for (let done = 0; ; done++) {
        while (ahead.length < Math.min(2 ** done, MAX_READS_AHEAD)) {
          ahead.push(readBlock(done + ahead.length));
          // Avoids an unhandled rejection. A failure is thrown when this block is awaited below.
          ahead.at(-1)?.catch(ignore);
        }
        const { start, bytes } = await (ahead.shift() as ReturnType<typeof readBlock>);
        signal.throwIfAborted();
        const index = needle.indexIn(bytes, isForward ? 'first' : 'last');
        if (index >= 0) return start + index;
        if (isForward ? bytes.length < BLOCK_BYTES : start === 0) return undefined;
        onProgress?.(start);
      }
    } finally {
      await Promise.allSettled(ahead);
    }
  });
}
