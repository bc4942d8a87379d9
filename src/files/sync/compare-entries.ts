import { wholeSeconds } from '../../sftp/codec';
import { sameChecksum } from '../copy/compare';
import { asRefusal, FileError, type Located, type Stats } from '../file-system';
import { keptMode } from '../gate/attributes';
import { retryOnce } from '../gate/look-up';

/** The greatest way in which a target falls short of its source. */
export type Difference = 'content' | 'mode' | 'time' | 'none';

export interface Side extends Located {
  stats: Stats;
}

/** The time that the target can hold of its source's. */
const timeAt = ({ fs }: Located, { mtime }: Stats): number =>
  fs.isRemote ? wholeSeconds(mtime) : Math.floor(mtime);

/** True for the usual pair, which needs no closer look. */
export const isPlainlySame = (ours: Stats, theirs: Stats, byChecksum: boolean): boolean =>
  (ours.kind === 'folder' || (ours.kind === 'file' && !byChecksum && ours.size === theirs.size)) &&
  ours.mtime >= 1 &&
  Math.floor(ours.mtime) === Math.floor(theirs.mtime) &&
  keptMode(ours) === keptMode(theirs);

async function sameContent(
  ours: Side,
  theirs: Side,
  byChecksum: boolean,
  signal: AbortSignal,
): Promise<boolean> {
  const { kind, size, mtime } = ours.stats;
  if (kind === 'folder') return true;
  if (kind === 'link')
    return (await ours.fs.readlink(ours.path)).equals(await theirs.fs.readlink(theirs.path));
  if (size !== theirs.stats.size) return false;
  const time = timeAt(theirs, ours.stats);
  if (!byChecksum && time !== Math.floor(theirs.stats.mtime)) return false;
  // SFTP turns every time before 1970 into 0, and so does a server that states none. Such times prove nothing.
  const isTimeReal = time !== 0 && time === Math.floor(mtime);
  return (!byChecksum && isTimeReal) || sameChecksum(ours, theirs, size, signal);
}

/** Compares two things of one kind. What cannot be compared is taken to differ. */
export async function compareEntries(
  ours: Side,
  theirs: Side,
  byChecksum: boolean,
  signal: AbortSignal,
  onFixedMode: () => void,
): Promise<Difference> {
  if ((await sameContent(ours, theirs, byChecksum, signal).catch(asRefusal)) !== true) return 'content';
  if (ours.stats.kind === 'link') return 'none';
  if (keptMode(ours.stats) !== keptMode(theirs.stats)) {
    if (await takesModes(theirs)) return 'mode';
    onFixedMode();
  }
  return timeAt(theirs, ours.stats) === Math.floor(theirs.stats.mtime) ? 'none' : 'time';
}

/** Asks for the mode that it has already. Where that is refused, a plan to change the mode would never settle. */
async function takesModes({ fs, path, stats }: Side): Promise<boolean> {
  const outcome = await retryOnce(() => fs.setAttributes(path, { mode: stats.mode & 0o7777 })).catch(
    asRefusal,
  );
  return !(outcome instanceof FileError);
}
