// The weak and strong checksums by which a delta finds blocks, as in rsync. They only have to be fast: a
// false match is caught by the SHA-256 of the reused parts, and costs sending the whole file.
import * as zlib from 'node:zlib';
import { STRONG_BYTES } from '../../helper/helper';

const MODULUS = 65521;
/** How many bytes Adler-32 can add up before its sums must be reduced, to stay within 31 bits. */
const RUN_BYTES = 3800;

/** `zlib.crc32` is missing before Node 20.15. There the CRC is taken from the trailer of a gzip stream. */
const crc32 = (data: Buffer): number =>
  zlib.crc32?.(data) ?? zlib.gzipSync(data, { level: 0 }).subarray(-8).readUInt32LE();

/** The strong sum of a block: the CRC-32 of each of its halves, as a Latin-1 string. */
export function strongSum(data: Buffer): string {
  const half = data.length >> 1;
  const sum = Buffer.allocUnsafe(STRONG_BYTES);
  sum.writeUInt32BE(crc32(data.subarray(0, half)), 0);
  sum.writeUInt32BE(crc32(data.subarray(half)), 4);
  return sum.toString('latin1');
}

/**
 * The weak sum: Adler-32, as in zlib. It is a rolling checksum, so its window can be moved one byte at a
 * time.
 */
export function adler32(data: Uint8Array): number {
  let low = 1;
  let high = 0;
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

/**
 * A set of weak sums to search for. A bit table, like a Bloom filter, rejects nearly all others without a
 * lookup in the set.
 */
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
   * Rolls a window of `size` bytes along the data, and calls `test` wherever its weak sum is in the set.
   * Returns the first offset for which `test` returned true, or -1.
   */
  search(data: Buffer, size: number, test: (at: number) => boolean): number {
    const { bits, shift } = this;
    const last = data.length - size;
    if (last < 0) return -1;
    const first = adler32(data.subarray(0, size));
    const weight = size % MODULUS;
    let low = first & 0xffff;
    let high = first >>> 16;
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
