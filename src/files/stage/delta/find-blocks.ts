// Searches a local ("near") file for the blocks of a remote ("far") file, given their checksums.
import { joined } from '../../../net/frames';
import { type BlockSums, type Blocks, STRONG_BYTES } from '../../helper/helper';
import { readFully, type Source } from '../../pump';
import { strongSum, WantedSums } from './block-sums';

const READ_BYTES = 1024 * 1024;
/**
 * After this many blocks without a match, the rolling search is done on only one block in every
 * `SPARSE_STRIDE`.
 */
const DENSE_BLOCKS = 16;
const SPARSE_STRIDE = 32;
/** Bounds the strong sums in one search, since crafted data can make every window match a weak sum. */
const MAX_FALSE_ALARMS = 64;

/** The index of a block of the remote file, and the offset in the local file that has the same bytes. */
export interface FoundBlock {
  block: number;
  at: number;
}

/** Caches one range of a file in memory. */
class Window {
  private start = 0;
  private slices: Buffer[] = [];
  private data: Buffer = Buffer.alloc(0);

  constructor(
    private readonly file: Source,
    private readonly readAhead: number,
  ) {}

  /**
   * Returns fewer than `length` bytes only at the end of the file. The buffer is valid until the next call.
   */
  async get(offset: number, length: number): Promise<Buffer> {
    if (offset < this.start || offset + length > this.start + this.data.length) {
      this.file.recycle?.(this.slices);
      this.slices = await readFully(this.file, offset, Math.max(length, this.readAhead));
      this.data = joined(this.slices);
      this.start = offset;
    }
    return this.data.subarray(offset - this.start, offset - this.start + length);
  }
}

/**
 * The strong sums of the local file's blocks at offsets 0, `size`, 2 * `size` and so on. It stops early once
 * `isWanted` returns false. These sums speed up the later search, because most blocks have not moved.
 */
export async function sumInPlace(file: Source, size: number, isWanted: () => boolean): Promise<string[]> {
  const window = new Window(file, READ_BYTES);
  const sums: string[] = [];
  while (isWanted()) {
    const data = await window.get(sums.length * size, size);
    if (data.length < size) break;
    sums.push(strongSum(data));
  }
  return sums;
}

export class BlockFinder {
  private readonly wanted: WantedSums;
  private readonly byStrongSum = new Map<string, number>();

  constructor(
    private readonly file: Source,
    private readonly sums: BlockSums,
    private readonly blocks: Blocks,
    private readonly signal: AbortSignal,
  ) {
    this.wanted = new WantedSums(sums.weak);
    for (let block = blocks.count - 1; block >= 0; block--) this.byStrongSum.set(this.sumOf(block), block);
  }

  /** The index of the first block that has the same strong sum as this one. */
  firstLike(block: number): number {
    return this.byStrongSum.get(this.sumOf(block)) ?? block;
  }

  /**
   * Counts the blocks that the local file has within `reach` bytes of their remote offset, or of that offset
   * plus `shift`. It stops at `enough`.
   */
  async countNearby(shift: number, reach: number, enough: number): Promise<number> {
    const { size, stride, count } = this.blocks;
    const window = new Window(this.file, 0);
    let found = 0;
    for (let block = 0; block < count && found < enough; block++) {
      const places = [...new Set([block * stride, block * stride + shift])].filter((at) => at >= 0);
      for (const [at, slack] of [0, reach].flatMap((slack) =>
        places.map((place) => [place, slack] as const),
      )) {
        const data = await window.get(Math.max(0, at - slack), size + 2 * slack);
        if (this.search(data) === undefined) continue;
        found++;
        break;
      }
    }
    return found;
  }

  /** Searches the whole local file. The matches are in order of local offset, and do not overlap. */
  async findAll(length: number, sumsInPlace: string[] = []): Promise<FoundBlock[]> {
    const { size } = this.blocks;
    const window = new Window(this.file, READ_BYTES);
    const found: FoundBlock[] = [];
    let misses = 0;
    for (let at = 0; at + size <= length; ) {
      this.signal.throwIfAborted();
      const sum = (at % size === 0 && sumsInPlace[at / size]) || strongSum(await window.get(at, size));
      const block = this.blockWith(sum, (found.at(-1)?.block ?? -1) + 1);
      let shouldRoll = false;
      if (block === undefined) {
        misses++;
        shouldRoll = misses <= DENSE_BLOCKS || misses % SPARSE_STRIDE === 0;
      }
      const hit = shouldRoll ? this.search(await window.get(at, 2 * size - 1)) : undefined;
      if (block !== undefined || hit) {
        found.push({ block: hit?.block ?? block ?? 0, at: at + (hit?.at ?? 0) });
        misses = 0;
      }
      at += size + (hit?.at ?? 0);
    }
    return found;
  }

  private sumOf(block: number): string {
    return this.sums.strong.toString('latin1', block * STRONG_BYTES, (block + 1) * STRONG_BYTES);
  }

  /**
   * The block with this strong sum. Among identical blocks `expected` is preferred, so that matches join into
   * one range.
   */
  private blockWith(sum: string, expected: number): number | undefined {
    return sum === this.sumOf(expected) ? expected : this.byStrongSum.get(sum);
  }

  private search(data: Buffer): FoundBlock | undefined {
    const { size } = this.blocks;
    let block: number | undefined;
    let alarms = 0;
    const at = this.wanted.search(data, size, (start) => {
      block = this.byStrongSum.get(strongSum(data.subarray(start, start + size)));
      if (block !== undefined) return true;
      alarms++;
      return alarms > MAX_FALSE_ALARMS;
    });
    return block === undefined ? undefined : { block, at };
  }
}
