// Bulk data travels as lists of slices, because joining them would copy every byte once more.
import { ProtocolError } from './wire';

export function byteLength(slices: readonly Buffer[]): number {
  return slices.reduce((total, slice) => total + slice.length, 0);
}

/** The bytes from `start` up to `end`, without copying. */
export function sliceOf(slices: readonly Buffer[], start: number, end = Number.POSITIVE_INFINITY): Buffer[] {
  const result: Buffer[] = [];
  let at = 0;
  for (const slice of slices) {
    if (at >= end) break;
    const from = Math.max(0, start - at);
    const to = Math.min(slice.length, end - at);
    if (from < to) result.push(to - from === slice.length ? slice : slice.subarray(from, to));
    at += slice.length;
  }
  return result;
}

export function joined(slices: readonly Buffer[]): Buffer {
  return slices.length === 1 && slices[0] ? slices[0] : Buffer.concat(slices);
}

/** Cuts a stream into messages that each start with a 32-bit length. */
export class FrameSplitter {
  private pending: Buffer[] = [];
  private buffered = 0;
  private expected: number | undefined;

  constructor(
    private readonly maxLength: number,
    private readonly onFrame: (slices: Buffer[]) => void,
  ) {}

  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length; ) {
      if (this.expected === undefined && this.buffered === 0 && at + 4 <= chunk.length) {
        this.expect(chunk.readUInt32BE(at));
        at += 4;
        continue;
      }
      const slice = chunk.subarray(at, at + (this.expected ?? 4) - this.buffered);
      at += slice.length;
      this.pending.push(slice);
      this.buffered += slice.length;
      if (this.buffered === (this.expected ?? 4)) this.complete();
    }
  }

  private complete(): void {
    const slices = this.pending;
    this.pending = [];
    this.buffered = 0;
    if (this.expected !== undefined) {
      this.expected = undefined;
      this.onFrame(slices);
      return;
    }
    this.expect(joined(slices).readUInt32BE());
  }

  private expect(length: number): void {
    this.expected = length;
    if (this.expected === 0 || this.expected > this.maxLength) {
      throw new ProtocolError(`a message claims ${this.expected} bytes; the limit is ${this.maxLength}`);
    }
  }
}
