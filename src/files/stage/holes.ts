// Keeping the holes of a sparse file, by not writing its blocks of zeros.
import { allEnded } from '../../base/async';
import { byteLength, joined } from '../../net/frames';
import type { Sink } from '../pump';

const BLOCK_BYTES = 4096;
const ZEROS = Buffer.alloc(BLOCK_BYTES);

/** A quick test, which spares nearly all other data a closer look. A block of zeros cannot hide between its samples. */
function mayHaveZeros(slice: Buffer): boolean {
  for (let at = 0; at + 4 <= slice.length; at += BLOCK_BYTES / 4)
    if (slice.readUInt32LE(at) === 0) return true;
  return false;
}

/** The stretches of the data that are not blocks of zeros. It belongs at `offset`, by which the blocks are aligned. */
export function stretchesOf(data: Buffer, offset: number): { start: number; end: number }[] {
  const stretches: { start: number; end: number }[] = [];
  for (let start = 0; start < data.length; ) {
    const end = Math.min(data.length, start + BLOCK_BYTES - ((offset + start) % BLOCK_BYTES));
    const isHole = data[start] === 0 && data.compare(ZEROS, 0, end - start, start, end) === 0;
    const last = stretches.at(-1);
    if (!isHole && last?.end === start) last.end = end;
    else if (!isHole) stretches.push({ start, end });
    start = end;
  }
  return stretches;
}

export class SparseSink implements Sink {
  readonly chunkSize: number;
  /** The file is known to be at least this long. It lags behind the copy while that is within a hole. */
  length: number;

  /** Below `holesFrom` the file may hold other bytes, so zeros have to be written. */
  constructor(
    private readonly sink: Sink,
    private readonly holesFrom: number,
    length: number,
  ) {
    this.chunkSize = sink.chunkSize;
    this.length = length;
  }

  async write(offset: number, slices: readonly Buffer[]): Promise<void> {
    if (offset < this.holesFrom || !slices.some(mayHaveZeros)) return this.put(offset, slices);
    const data = joined(slices);
    const stretches = stretchesOf(data, offset);
    await allEnded(stretches.map(({ start, end }) => this.put(offset + start, [data.subarray(start, end)])));
  }

  /** A file that ends in a hole gets its length from its last byte. */
  async endAt(end: number): Promise<void> {
    if (this.length < end) await this.put(end - 1, [ZEROS.subarray(0, 1)]);
  }

  private async put(offset: number, slices: readonly Buffer[]): Promise<void> {
    const end = offset + byteLength(slices);
    await this.sink.write(offset, slices);
    this.length = Math.max(this.length, end);
  }
}
