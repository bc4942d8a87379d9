// Prefilling: the target's machine copies parts of a partial file by itself, so that they need not cross the
// network. They come from the older version that is being replaced, or from the source if that is on the same
// host.
import { allEnded } from '../../base/async';
import { type Context, showAsChecking } from '../context';
import { accountOf, lengthOf, type Range, type Stats, unlessRefused } from '../file-system';
import type { StartingPoint } from '../resume/checkpoint';
import { findMatches, mayMatch } from './delta/matches';
import { type CheckRest, reuseOldParts } from './delta/reuse';
import type { Write } from './write';

/**
 * The most that a server copies for one request, so that progress shows and the channel is not blocked for
 * long.
 */
const PIECE_BYTES = 64 * 1024 * 1024;

export interface Prefill {
  /** In order of their offset in the new file. */
  ranges: Range[];
  /** True if the ranges are copied from the old file, and false if from the source. */
  isDelta: boolean;
  /** The source's attributes before any of it was read. */
  sourceWas: Stats;
}

export interface Prefilled {
  /** The ranges that were filled in. */
  ranges: Range[];
  /** The prefill failed, and may have written outside `ranges`. */
  hasFailed: boolean;
  checkRest?: CheckRest;
}

export const isWithinOneHost = ({ source, target }: Context): boolean =>
  source.isRemote && target.hasRealFiles && accountOf(source) === accountOf(target);

export const mayPrefill = (context: Context, write: Write): boolean =>
  (isWithinOneHost(context) && write.stats.size > 0) || mayMatch(context, write);

export async function planPrefill(context: Context, write: Write): Promise<Prefill | undefined> {
  if (!mayMatch(context, write)) return planWithinOneHost(context, write);
  const [sourceWas, ranges] = await allEnded([
    context.source.stat(write.from).catch(unlessRefused),
    showAsChecking(context, findMatches(context, write)),
  ]);
  return sourceWas && ranges && { ranges, isDelta: true, sourceWas };
}

export function planWithinOneHost(context: Context, { stats }: Write): Prefill | undefined {
  if (!isWithinOneHost(context) || stats.size === 0) return undefined;
  const ranges: Range[] = [];
  for (let at = 0; at < stats.size; at += PIECE_BYTES)
    ranges.push({ from: at, to: at, length: Math.min(PIECE_BYTES, stats.size - at) });
  return { ranges, isDelta: false, sourceWas: stats };
}

/**
 * Prefills as much of the plan as it can, from `partial.offset` on. `onCopied` gets the end of each range
 * copied from the source.
 */
export async function prefill(
  context: Context,
  write: Write,
  { ranges, isDelta }: Prefill,
  partial: Pick<StartingPoint, 'path' | 'offset'>,
  onCopied: (end: number) => void,
): Promise<Prefilled> {
  const needed = ranges.flatMap(({ from, to, length }) => {
    const skipped = Math.max(0, partial.offset - to);
    return skipped < length ? { from: from + skipped, to: to + skipped, length: length - skipped } : [];
  });
  if (isDelta) {
    const checkRest = await showAsChecking(context, reuseOldParts(context, write, partial, needed));
    if (checkRest) context.progress.noteDelta(context.target.describe(write.to), lengthOf(needed));
    return { ranges: checkRest ? needed : [], hasFailed: !checkRest, checkRest };
  }
  const copied: Range[] = [];
  for (const range of needed) {
    if (!(await copyOnServer(context, write.from, partial.path, range))) break;
    copied.push(range);
    onCopied(range.to + range.length);
  }
  return { ranges: copied, hasFailed: copied.length < needed.length };
}

async function copyOnServer(context: Context, from: Buffer, to: Buffer, range: Range): Promise<boolean> {
  const { target, signal } = context;
  const answer = await target.helper?.copyRanges({ from, to, ranges: [range] }, signal);
  if (answer?.state === 'done') return true;
  signal.throwIfAborted();
  return (await target.copyRange?.(from, to, range).catch(unlessRefused)) ?? false;
}
