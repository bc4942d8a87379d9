// Delta transfer: finds the parts that a large file shares with the older version that it replaces. The
// server computes block checksums of whichever version it has ("far"), and this machine searches the other
// ("near") for them. So the same search serves uploads and downloads.
import type { Context } from '../../context';
import { type FileSystem, type Range, type Stats, unlessRefused } from '../../file-system';
import { ifDone } from '../../helper/answer';
import type { Blocks } from '../../helper/helper';
import { withFile } from '../../look/compare';
import { oldFileOf, type Write } from '../write';
import { BlockFinder, type FoundBlock, sumInPlace } from './find-blocks';

/** This many blocks are tried first, so that a file that has changed completely costs only one round trip. */
const SAMPLES = 32;
const ENOUGH_SAMPLES = 4;
/**
 * How far from its old offset a sample is searched for: this share of the file's size, up to this many bytes.
 */
const REACH = { share: 1 / 256, bytes: 64 * 1024 };
/** If less than this share of the new file could be reused, a delta is not worth the search and the check. */
const LEAST_SHARE = 1 / 8;
/** A file whose delta has more ranges than this is sent whole. */
const MAX_MATCHES = 200_000;

interface FileVersion {
  fs: FileSystem;
  path: Buffer;
  stats: Stats;
}

/**
 * About twice the square root of the size, which balances the cost of the checksums against that of resending
 * a block.
 */
const blockSizeFor = (size: number, least: number): number =>
  Math.max(least, 2 ** Math.round(Math.log2(size) / 2 + 1));

/** Merges matches that are contiguous in both files. The matches must be in the order of the new file. */
function joinMatches(matches: Range[]): Range[] {
  const joined: Range[] = [];
  for (const match of matches) {
    const last = joined.at(-1);
    if (last && last.from + last.length === match.from && last.to + last.length === match.to)
      last.length += match.length;
    else joined.push(match);
  }
  return joined;
}

export function mayMatch({ source, target, sizes }: Context, write: Write): boolean {
  const oldSize = oldFileOf(write)?.size ?? 0;
  const newSize = write.stats.size;
  if (source.isRemote === target.isRemote) return false;
  if (oldSize < newSize * LEAST_SHARE || Math.min(oldSize, newSize) < sizes.delta) return false;
  return (source.isRemote ? source : target).helper?.isWorthAsking(Number.POSITIVE_INFINITY) ?? false;
}

/**
 * The ranges of the new file that the old one has. Call it only if `mayMatch`. Undefined if the file is
 * better sent whole.
 */
export async function findMatches(context: Context, write: Write): Promise<Range[] | undefined> {
  const { source, target, sizes, signal } = context;
  const stats = oldFileOf(write);
  const { block } = sizes;
  if (!stats) return undefined;
  const fresh: FileVersion = { fs: source, path: write.from, stats: write.stats };
  const old: FileVersion = { fs: target, path: write.to, stats };
  const far = source.isRemote ? fresh : old;
  const near = source.isRemote ? old : fresh;
  const { helper } = far.fs;
  if (!helper) return undefined;
  const size = blockSizeFor(far.stats.size, block);
  const matches = await withFile(near, async (file) => {
    const finderFor = async (blocks: Blocks): Promise<BlockFinder | undefined> => {
      const sums = ifDone(await helper.sumBlocks(far.path, blocks, signal));
      return sums && new BlockFinder(file, sums, blocks, signal);
    };
    if (!(await seemAlike(finderFor, far.stats.size, near.stats.size, block))) return undefined;
    const count = Math.floor(far.stats.size / size);
    let isWaiting = true;
    const [finder, sumsInPlace] = await Promise.all([
      finderFor({ size, stride: size, count }).finally(() => {
        isWaiting = false;
      }),
      sumInPlace(file, size, () => isWaiting),
    ]);
    const found = await finder?.findAll(near.stats.size, sumsInPlace);
    if (!finder || !found) return undefined;
    return source.isRemote
      ? byFarBlock(found, finder, size, count)
      : found.map(({ block, at }) => ({ from: block * size, to: at, length: size }));
  }).catch(unlessRefused);
  const joined =
    matches && matches.length * size >= write.stats.size * LEAST_SHARE ? joinMatches(matches) : undefined;
  return joined && joined.length <= MAX_MATCHES ? joined : undefined;
}

async function seemAlike(
  finderFor: (blocks: Blocks) => Promise<BlockFinder | undefined>,
  farSize: number,
  nearSize: number,
  size: number,
): Promise<boolean> {
  const count = Math.min(SAMPLES, Math.floor(farSize / size));
  const finder = await finderFor({ size, stride: Math.floor(farSize / count), count });
  const enough = Math.ceil((ENOUGH_SAMPLES * count * Math.min(1, nearSize / farSize)) / SAMPLES);
  const reach = Math.min(REACH.bytes, Math.ceil(farSize * REACH.share));
  return !!finder && (await finder.countNearby(nearSize - farSize, reach, enough)) >= enough;
}

/**
 * The matches for a download: each block of the new file is taken from wherever it, or an identical block,
 * was found.
 */
function byFarBlock(found: FoundBlock[], finder: BlockFinder, size: number, count: number): Range[] {
  const places = new Map(found.map(({ block, at }) => [block, at]));
  for (const { block, at } of found)
    if (!places.has(finder.firstLike(block))) places.set(finder.firstLike(block), at);
  const matches: Range[] = [];
  for (let block = 0; block < count; block++) {
    const from = places.get(block) ?? places.get(finder.firstLike(block));
    if (from !== undefined) matches.push({ from, to: block * size, length: size });
  }
  return matches;
}
