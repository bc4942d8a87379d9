import { wholeSeconds } from '../../sftp/codec';
import { hasSameTime, keptMode } from '../decide/attributes';
import { asRefusal, type Located, type Reader, type Stats } from '../file-system';
import { sameChecksum, sameLink } from '../look/compare';

/** The greatest way in which a target falls short of its source. `fixed mode` is one that cannot be changed. */
export type Difference = 'content' | 'mode' | 'fixed mode' | 'time' | 'none';

export interface Side extends Located<Reader> {
  stats: Stats;
}

export interface Comparing {
  byChecksum: boolean;
  /** Whether this account can set the target's mode and times. A plan that tried in vain would never settle. */
  mayChange(target: Side): Promise<boolean>;
  /** Whether the target belongs to another account. */
  isForeign(target: Side): Promise<boolean>;
  signal: AbortSignal;
}

/** The time that the target can hold of its source's. */
const timeAt = ({ fs }: Side, { mtime }: Stats): number =>
  fs.isRemote ? wholeSeconds(mtime) : Math.floor(mtime);

/** True for the usual pair, which needs no closer look. */
export const isPlainlySame = (ours: Stats, theirs: Stats, byChecksum: boolean): boolean =>
  (ours.kind === 'folder' || (ours.kind === 'file' && !byChecksum && ours.size === theirs.size)) &&
  ours.mtime >= 1 &&
  hasSameTime(ours, theirs) &&
  keptMode(ours) === keptMode(theirs);

async function sameContent(
  ours: Side,
  theirs: Side,
  { byChecksum, isForeign, signal }: Comparing,
): Promise<boolean> {
  const { kind, size, mtime } = ours.stats;
  if (kind === 'folder') return true;
  if (kind === 'link') return sameLink(ours, theirs);
  if (size !== theirs.stats.size) return false;
  const time = timeAt(theirs, ours.stats);
  const isSameTime = time === Math.floor(theirs.stats.mtime);
  // SFTP turns every time before 1970 into 0, and so does a server that states none. Such times prove nothing.
  if (!byChecksum && isSameTime && time !== 0 && time === Math.floor(mtime)) return true;
  // Another account's file is written in place, and only its owner could then have given it the source's time.
  if (!byChecksum && !isSameTime && !(await isForeign(theirs))) return false;
  return sameChecksum(ours, theirs, size, signal);
}

/** Compares two things of one kind. What cannot be compared is taken to differ. */
export async function compareEntries(ours: Side, theirs: Side, how: Comparing): Promise<Difference> {
  if ((await sameContent(ours, theirs, how).catch(asRefusal)) !== true) return 'content';
  if (ours.stats.kind === 'link') return 'none';
  const isForeign = await how.isForeign(theirs);
  if (keptMode(ours.stats) !== keptMode(theirs.stats))
    return !isForeign && (await how.mayChange(theirs)) ? 'mode' : 'fixed mode';
  return isForeign || timeAt(theirs, ours.stats) === Math.floor(theirs.stats.mtime) ? 'none' : 'time';
}
