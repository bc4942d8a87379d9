// Keeping the holes of a sparse file, by not writing its blocks of zeros.
import { allEnded } from '../../base/async';
import { byteLength, joined } from '../../net/frames';
import type { Sink } from '../pump';

const BLOCK_BYTES = 4096;
const ZEROS = Buffer.alloc(BLOCK_BYTES);

/**
 * A cheap test that rules out most data. It samples every quarter block, so it cannot miss a whole block of
 * zeros.
 */
function mayHaveZeros(slice: Buffer): boolean {
  for (let at = 0; at + 4 <= slice.length; at += BLOCK_BYTES / 4)
    if (slice.readUInt32LE(at) === 0) return true;
  return false;
}

/**
 * The ranges of `data` that are not blocks of zeros. `offset` is its position in the file, to which blocks
 * are aligned.
 */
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

/** Wraps a sink, and skips blocks of zeros so that they become holes. */
export class SparseSink implements Sink {
  readonly chunkSize: number;
  /** The file is known to be at least this long. It does not advance while zeros are being skipped. */
  length: number;
  /** Like `length`, but counting the writes that have not been confirmed yet. */
  private lengthSent: number;

  /**
   * Below `holesFrom` the file may hold other bytes, so zeros have to be written. In a run of zeros, one byte
   * is written every `longestHole` bytes, since a copy can resume only as far as its partial file is long.
   */
  constructor(
    private readonly sink: Sink,
    private readonly holesFrom: number,
    length: number,
    private readonly longestHole = Number.POSITIVE_INFINITY,
  ) {
    this.chunkSize = sink.chunkSize;
    this.length = length;
    this.lengthSent = length;
  }

  async write(offset: number, slices: readonly Buffer[]): Promise<void> {
    if (offset < this.holesFrom || !slices.some(mayHaveZeros)) return this.put(offset, slices);
    const data = joined(slices);
    const stretches = stretchesOf(data, offset);
    const reached = offset + data.length;
    if (stretches.length === 0 && reached - this.lengthSent >= this.longestHole) return this.endAt(reached);
    await allEnded(stretches.map(({ start, end }) => this.put(offset + start, [data.subarray(start, end)])));
  }

  /** Extends the file to `end` by writing its last byte, which is needed if it ends in a hole. */
  async endAt(end: number): Promise<void> {
    if (this.length < end) await this.put(end - 1, [ZEROS.subarray(0, 1)]);
  }

  private async put(offset: number, slices: readonly Buffer[]): Promise<void> {
    const end = offset + byteLength(slices);
    this.lengthSent = Math.max(this.lengthSent, end);
    await this.sink.write(offset, slices);
    this.length = Math.max(this.length, end);
  }
}
