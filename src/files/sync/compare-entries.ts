import { wholeSeconds } from '../../sftp/codec';
import { hasSameTime, keptMode } from '../decide/attributes';
import { asRefusal, type Located, type Reader, type Stats } from '../file-system';
import { sameChecksum, sameLink } from '../look/compare';

/**
 * The most significant way in which a target differs from its source. `fixed mode` is a mode that cannot be
 * changed.
 */
export type Difference = 'content' | 'mode' | 'fixed mode' | 'time' | 'none';

export interface ComparedEntry extends Located<Reader> {
  stats: Stats;
}

export interface CompareOptions {
  byChecksum: boolean;
  /**
   * Whether this account can set the target's mode and times. If not, planning that change would repeat on
   * every sync.
   */
  mayChange(target: ComparedEntry): Promise<boolean>;
  /** Whether the target belongs to another account. */
  isForeign(target: ComparedEntry): Promise<boolean>;
  signal: AbortSignal;
}

/** The source's mtime, rounded and clamped to what the target's file system can store. */
const timeAt = ({ fs }: ComparedEntry, { mtime }: Stats): number =>
  fs.isRemote ? wholeSeconds(mtime) : Math.floor(mtime);

/**
 * A quick test for the common case of an unchanged file or folder. False means that `compareEntries` has to
 * decide.
 */
export const isPlainlySame = (ours: Stats, theirs: Stats, byChecksum: boolean): boolean =>
  (ours.kind === 'folder' || (ours.kind === 'file' && !byChecksum && ours.size === theirs.size)) &&
  ours.mtime >= 1 &&
  hasSameTime(ours, theirs) &&
  keptMode(ours) === keptMode(theirs);

async function sameContent(
  ours: ComparedEntry,
  theirs: ComparedEntry,
  { byChecksum, isForeign, signal }: CompareOptions,
): Promise<boolean> {
  const { kind, size, mtime } = ours.stats;
  if (kind === 'folder') return true;
  if (kind === 'link') return sameLink(ours, theirs);
  if (size !== theirs.stats.size) return false;
  const time = timeAt(theirs, ours.stats);
  const isSameTime = time === Math.floor(theirs.stats.mtime);
  // Equal size and mtime mean equal content, unless the mtime is 0 or had to be clamped to SFTP's range.
  // Every time before 1970 becomes 0, as does a time that the server does not state.
  if (!byChecksum && isSameTime && time !== 0 && time === Math.floor(mtime)) return true;
  // A different mtime means a change, unless another account owns the target. Such a file is written in place
  // and its mtime cannot be set, so it is compared by checksum.
  if (!byChecksum && !isSameTime && !(await isForeign(theirs))) return false;
  return sameChecksum(ours, theirs, size, signal);
}

/**
 * Compares a source and a target of the same kind. If the comparison fails, their content is taken to differ.
 */
export async function compareEntries(
  ours: ComparedEntry,
  theirs: ComparedEntry,
  how: CompareOptions,
): Promise<Difference> {
  if ((await sameContent(ours, theirs, how).catch(asRefusal)) !== true) return 'content';
  if (ours.stats.kind === 'link') return 'none';
  const isForeign = await how.isForeign(theirs);
  if (keptMode(ours.stats) !== keptMode(theirs.stats))
    return !isForeign && (await how.mayChange(theirs)) ? 'mode' : 'fixed mode';
  return isForeign || timeAt(theirs, ours.stats) === Math.floor(theirs.stats.mtime) ? 'none' : 'time';
}
