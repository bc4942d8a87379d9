// The two sums by which a block is found. They only have to be quick: a wrong match is caught by the SHA-256 of the
// parts that are reused, and costs sending the file again.
import * as zlib from 'node:zlib';
import { STRONG_BYTES } from '../../helper/helper';

const MODULUS = 65521;
/** The most bytes after which the sums still fit in 31 bits. */
const RUN_BYTES = 3800;

/** `crc32` came with Node 20.15. Before that, it is to be had from the end of a gzip stream. */
const crc32 = (data: Buffer): number =>
  zlib.crc32?.(data) ?? zlib.gzipSync(data, { level: 0 }).subarray(-8).readUInt32LE();

/** The CRC-32 of each half, as Latin-1. */
export function strongSum(data: Buffer): string {
  const half = data.length >> 1;
  const sum = Buffer.allocUnsafe(STRONG_BYTES);
  sum.writeUInt32BE(crc32(data.subarray(0, half)), 0);
  sum.writeUInt32BE(crc32(data.subarray(half)), 4);
  return sum.toString('latin1');
}

/** The weak sum, as zlib has it. Its window can be moved along one byte at a time. */
export function adler32(data: Uint8Array): number {
  let [low, high] = [1, 0];
  for (let at = 0; at < data.length; ) {
    for (const end = Math.min(at + RUN_BYTES, data.length); at < end; at++) {
      low += data[at] as number;
      high += low;
    }
    low %= MODULUS;
    high %= MODULUS;
  }
  return ((high << 16) | low) >>> 0;
}

/** The sums that are looked for. A table of bits turns nearly all others away without a search. */
export class WantedSums {
  private readonly bits: Uint8Array;
  private readonly shift: number;
  private readonly sums: Set<number>;

  constructor(sums: Uint32Array) {
    const width = Math.min(27, Math.ceil(Math.log2(sums.length + 1)) + 7);
    this.shift = 32 - width;
    this.bits = new Uint8Array(2 ** (width - 3));
    this.sums = new Set(new Int32Array(sums));
    for (const sum of sums) {
      const slot = Math.imul(sum, 0x9e3779b1) >>> this.shift;
      this.bits[slot >>> 3] = (this.bits[slot >>> 3] as number) | (1 << (slot & 7));
    }
  }

  /**
   * Moves a window of `size` bytes along the data, and calls `test` wherever its sum is wanted. Gives
   * the place at which that said yes, or -1.
   */
  search(data: Buffer, size: number, test: (at: number) => boolean): number {
    const { bits, shift } = this;
    const last = data.length - size;
    if (last < 0) return -1;
    const first = adler32(data.subarray(0, size));
    const weight = size % MODULUS;
    let [low, high] = [first & 0xffff, first >>> 16];
    for (let at = 0; ; at++) {
      const sum = (high << 16) | low;
      const slot = Math.imul(sum, 0x9e3779b1) >>> shift;
      if ((bits[slot >>> 3] as number) & (1 << (slot & 7)) && this.sums.has(sum) && test(at)) return at;
      if (at === last) return -1;
      const leaving = data[at] as number;
      low = (low + MODULUS - leaving + (data[at + size] as number)) % MODULUS;
      high = (high + 256 * MODULUS - weight * leaving + low - 1) % MODULUS;
    }
  }
}
