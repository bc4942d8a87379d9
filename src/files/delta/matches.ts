// Sending only what differs between a large file and the older version that it replaces. The server sums the blocks of
// whichever of the two it has, and this machine looks for them in the other. So one search serves both directions.
import type { Blocks, Match } from '../bulk/bulk';
import { withFile } from '../copy/compare';
import type { CopyContext } from '../copy/context';
import { type FileSystem, type Stats, unlessRefused } from '../file-system';
import { oldFileOf, type Permit } from '../gate/permit';
import { BlockFinder, type Sighting, sumInPlace } from './find-blocks';

/** A smaller file is sent in about the time that it would take to compare. */
export const DELTA_BYTES = 2 * 1024 * 1024;
export const LEAST_BLOCK_BYTES = 4096;
/** A few blocks are tried first, so that a file in which all has changed costs one round trip and no more. */
const SAMPLES = 32;
const ENOUGH_SAMPLES = 4;
/** How far from its old place a sample is looked for, as a share of the file and at the most. */
const REACH = { share: 1 / 256, bytes: 64 * 1024 };
/** Below this share of the new file, what could be spared is not worth the comparing and the check. */
const LEAST_SHARE = 1 / 8;
/** A file in more pieces than this is sent whole. */
const MAX_MATCHES = 200_000;

interface Side {
  fs: FileSystem;
  path: Buffer;
  stats: Stats;
}

/** About twice the root of the size, which balances the sums against what a change costs. */
const blockSizeFor = (size: number, least: number): number =>
  size < DELTA_BYTES ? least : Math.max(least, 2 ** Math.round(Math.log2(size) / 2 + 1));

/** Joins matches that carry on from each other. They are in the order of the new file. */
function joinMatches(matches: Match[]): Match[] {
  const joined: Match[] = [];
  for (const match of matches) {
    const last = joined.at(-1);
    if (last && last.from + last.length === match.from && last.to + last.length === match.to)
      last.length += match.length;
    else joined.push(match);
  }
  return joined;
}

/** The parts of the new file that the old one has. Undefined if it is better sent whole. */
export async function findMatches(context: CopyContext, permit: Permit): Promise<Match[] | undefined> {
  const { source, target, store, signal } = context;
  const stats = oldFileOf(permit);
  const { delta = DELTA_BYTES, block = LEAST_BLOCK_BYTES } = store?.sizes ?? {};
  if (!stats || source.isRemote === target.isRemote) return undefined;
  if (stats.size < permit.stats.size * LEAST_SHARE || Math.min(stats.size, permit.stats.size) < delta)
    return undefined;
  const fresh: Side = { fs: source, path: permit.from, stats: permit.stats };
  const old: Side = { fs: target, path: permit.to, stats };
  const [far, near] = source.isRemote ? [fresh, old] : [old, fresh];
  const { bulk } = far.fs;
  if (!bulk) return undefined;
  const size = blockSizeFor(far.stats.size, block);
  const matches = await withFile(near, async (file) => {
    const finderFor = async (blocks: Blocks): Promise<BlockFinder | undefined> => {
      const sums = await bulk.sumBlocks(far.path, far.stats.size, blocks, signal);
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
    matches && matches.length * size >= permit.stats.size * LEAST_SHARE ? joinMatches(matches) : undefined;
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

/** For a download: each block of the new file comes from wherever it, or one like it, was seen. */
function byFarBlock(found: Sighting[], finder: BlockFinder, size: number, count: number): Match[] {
  const places = new Map(found.map(({ block, at }) => [block, at]));
  for (const { block, at } of found)
    if (!places.has(finder.firstLike(block))) places.set(finder.firstLike(block), at);
  const matches: Match[] = [];
  for (let block = 0; block < count; block++) {
    const from = places.get(block) ?? places.get(finder.firstLike(block));
    if (from !== undefined) matches.push({ from, to: block * size, length: size });
  }
  return matches;
}
