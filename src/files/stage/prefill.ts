// The parts of a partial file that its own machine can fill in, so that they need not cross the link: from the
// older version that it replaces, or from the source itself where that is on the same host.
import { allEnded } from '../../base/async';
import { type Context, checking } from '../context';
import { accountOf, type Range, unlessRefused } from '../file-system';
import { Flow } from '../flow';
import { checksumOf, sameSamples, withFile } from '../look/compare';
import { pump, type Source } from '../pump';
import { findMatches } from './delta/matches';
import { SparseSink } from './holes';
import type { Write } from './write';

/** A server copies this much for one request, so that progress shows and its channel is not held for long. */
const PIECE_BYTES = 64 * 1024 * 1024;
/** Read by SFTP, to show that the helper which works out the checksum has the same file. */
const SAMPLES = { count: 8, bytes: 512 };

export interface Prefill {
  /** A file of the target's file system. */
  from: Buffer;
  /** In the order of the new file. */
  ranges: Range[];
  /** They were found by their sums, which can mislead. */
  isDelta: boolean;
}

export const isWithinOneHost = ({ source, target }: Context): boolean =>
  source.isRemote && target.isOrdinary && accountOf(source) === accountOf(target);

export async function planPrefill(
  context: Context,
  write: Write,
  mayUseOld: boolean,
): Promise<Prefill | undefined> {
  const { size } = write.stats;
  if (isWithinOneHost(context) && size > 0) {
    const ranges: Range[] = [];
    for (let at = 0; at < size; at += PIECE_BYTES)
      ranges.push({ from: at, to: at, length: Math.min(PIECE_BYTES, size - at) });
    return { from: write.from, ranges, isDelta: false };
  }
  const ranges = mayUseOld ? await checking(context, findMatches(context, write)) : undefined;
  return ranges && { from: write.to, ranges, isDelta: true };
}

/** Fills in what it can from `start` on, and gives those ranges. `onCopied` is told where each ends. */
export async function prefill(
  context: Context,
  { from, ranges, isDelta }: Prefill,
  partial: Buffer,
  start: number,
  onCopied: (end: number) => void,
): Promise<Range[]> {
  const needed = ranges.flatMap(({ from, to, length }) => {
    const skipped = Math.max(0, start - to);
    return skipped < length ? { from: from + skipped, to: to + skipped, length: length - skipped } : [];
  });
  const copy = context.target.isRemote ? copyOnServer : copyHere;
  if (isDelta) return (await checking(context, copy(context, from, partial, needed))) ? needed : [];
  const copied: Range[] = [];
  for (const range of needed) {
    if (!(await copy(context, from, partial, [range]))) break;
    copied.push(range);
    onCopied(range.to + range.length);
  }
  return copied;
}

async function copyOnServer(
  context: Context,
  from: Buffer,
  partial: Buffer,
  ranges: Range[],
): Promise<boolean> {
  const { target, signal } = context;
  const answer = await target.helper?.copyRanges(from, partial, ranges, signal);
  if (answer?.state === 'done') return true;
  for (const range of ranges) {
    signal.throwIfAborted();
    if (!(await target.copyRange?.(from, partial, range).catch(unlessRefused))) return false;
  }
  return true;
}

async function copyHere(context: Context, from: Buffer, partial: Buffer, ranges: Range[]): Promise<boolean> {
  const { target, signal } = context;
  const flow = new Flow();
  const copying = withFile({ fs: target, path: from }, async (old) => {
    const file = await target.open(partial, { access: 'update' });
    try {
      const { size } = await file.stat();
      const sink = new SparseSink(file, (await old.stat()).hasHoles ? size : Number.POSITIVE_INFINITY, size);
      for (const range of ranges) {
        const shifted: Source = {
          chunkSize: old.chunkSize,
          read: (offset, length) => old.read(offset - range.to + range.from, length),
          recycle: (slices) => old.recycle?.(slices),
        };
        const end = range.to + range.length;
        if ((await pump(shifted, sink, { start: range.to, size: end, exact: true, flow, signal })) < end)
          return false;
      }
      // Only once, since the byte that gives the length takes up a block.
      const last = ranges.at(-1);
      if (last) await sink.endAt(last.to + last.length);
      return true;
    } finally {
      await file.close();
    }
  });
  return (await copying.catch(unlessRefused)) ?? false;
}

/** Whether the partial file is the source's first `length` bytes, and no more. `sourceSum` is of those, if it was asked for earlier. */
export async function isRightWhole(
  context: Context,
  { from }: Write,
  partial: Buffer,
  length: number,
  sourceSum: Promise<string | undefined> | undefined,
): Promise<boolean> {
  const { signal } = context;
  const source = { fs: context.source, path: from };
  const copy = { fs: context.target, path: partial };
  const checks = allEnded([
    Promise.resolve(sourceSum).then((sum) => sum ?? checksumOf(source, length, signal)),
    checksumOf(copy, length, signal),
    sameSamples(source, copy, length, SAMPLES),
    context.target.lstat(partial),
  ]);
  const [ofSource, ofCopy, areSamplesSame, stats] =
    (await checking(context, checks).catch(unlessRefused)) ?? [];
  return ofSource === ofCopy && areSamplesSame === true && stats?.size === length;
}
