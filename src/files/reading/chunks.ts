// Reads a file sequentially, optionally through gunzip.
import { pipeline, Readable } from 'node:stream';
import { constants, createGunzip } from 'node:zlib';
import { errorCode, ignore } from '../../base/errors';
import { formatSize } from '../../base/format';
import { FileError } from '../file-system';
import { readFully, type Source } from '../pump';

/** The first read is small, since it may be all that is wanted. */
const READS = { firstBytes: 16 * 1024, mostBytes: 256 * 1024, mostAhead: 16 };

export const isGzip = (start: Buffer): boolean => start[0] === 0x1f && start[1] === 0x8b;

/** Yields a file's content in chunks. The chunk size and the read-ahead grow as it goes on. */
export async function* chunksOf(file: Source, signal: AbortSignal, from = 0): AsyncGenerator<Buffer> {
  const ahead: { length: number; slices: Promise<Buffer[]> }[] = [];
  let offset = from;
  try {
    for (let done = 0; ; done++) {
      while (ahead.length < Math.min(READS.mostAhead, Math.max(1, done - 2))) {
        const length = Math.min(READS.mostBytes, READS.firstBytes * 4 ** done);
        const slices = readFully(file, offset, length);
        // Avoids an unhandled rejection. A failure is thrown when this read is awaited below.
        slices.catch(ignore);
        ahead.push({ length, slices });
        offset += length;
      }
      const next = ahead.shift() as (typeof ahead)[number];
      const chunk = Buffer.concat(await next.slices);
      signal.throwIfAborted();
      if (chunk.length > 0) yield chunk;
      if (chunk.length < next.length) return;
    }
  } finally {
    await Promise.allSettled(ahead.map(({ slices }) => slices));
  }
}

export class TooLarge extends FileError {}

export interface GunzipOptions {
  /** The file's name in error messages. */
  name: string;
  mostBytes: number;
  /** The input is only the start of the file, so an early end is not an error. */
  isPartial?: boolean;
}

export async function* gunzip(
  chunks: AsyncIterable<Buffer> | Buffer[],
  how: GunzipOptions,
): AsyncGenerator<Buffer> {
  const { name, mostBytes, isPartial } = how;
  const finishFlush = isPartial ? constants.Z_SYNC_FLUSH : constants.Z_FINISH;
  const unpacker = createGunzip({ chunkSize: 64 * 1024, finishFlush });
  // A failure of either stream comes out of the loop below.
  pipeline(Readable.from(chunks, { highWaterMark: 1 }), unpacker, ignore);
  let total = 0;
  try {
    for await (const chunk of unpacker as AsyncIterable<Buffer>) {
      total += chunk.length;
      if (total > mostBytes)
        throw new TooLarge('unpack', name, `it holds more than ${formatSize(mostBytes)}`);
      yield chunk;
    }
  } catch (error) {
    if (!errorCode(error)?.startsWith('Z_')) throw error;
    throw new FileError(
      'unpack',
      name,
      errorCode(error) === 'Z_BUF_ERROR' ? 'it is cut short' : 'it is damaged',
    );
  }
}
