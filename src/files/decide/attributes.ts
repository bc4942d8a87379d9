// The owner, mode and times that a copy is to have.
import type { Attributes, Owner, Stats } from '../file-system';
import type { Policy } from './policy';

const OWNER_ALL = 0o700;
const OWNER_READ_WRITE = 0o600;
const GROUP_ALL = 0o070;
const OTHERS_ALL = 0o007;
const READ_AND_SEARCH = 0o555;

/**
 * The mode bits to copy. A file loses its set-id bits, since its copy may have another owner. A folder keeps
 * them.
 */
export const keptMode = ({ kind, mode }: Stats): number => mode & (kind === 'folder' ? 0o7777 : 0o777);

/**
 * A folder's mode with rwx added for the owner, so that entries can be added and deleted. Undefined if it has
 * rwx already.
 */
export const openedMode = ({ mode }: Stats): number | undefined =>
  (mode & OWNER_ALL) === OWNER_ALL ? undefined : (mode & 0o7777) | OWNER_ALL;

/**
 * The mode of an existing folder into which a move merges a source folder. It keeps its own mode, except that
 * a group or others who could not look into the source are restricted as they were there. So the files of
 * neither folder are exposed.
 */
export function mergedMode(source: Stats, old: Stats): number {
  let mode = old.mode & 0o7777;
  for (const rights of [GROUP_ALL, OTHERS_ALL]) {
    const denied = rights & ~source.mode;
    if (denied & READ_AND_SEARCH) mode &= ~denied;
  }
  return mode;
}

/**
 * Removes from the group any permission that "other" lacks. Used when a file may have a different group from
 * the one that its mode was meant for.
 */
const withoutGroupRights = (mode: number): number => (mode & 0o707) | (mode & (mode << 3) & 0o070);

export const hasSameTime = (a: Stats, b: Stats): boolean => Math.floor(a.mtime) === Math.floor(b.mtime);
export const isNewer = (a: Stats, b: Stats): boolean => Math.floor(a.mtime) > Math.floor(b.mtime);
export const hasSameOwner = (a: Owner, b: Owner): boolean => a.uid === b.uid && a.gid === b.gid;

export const preserved = (stats: Stats): Attributes => ({
  mode: keptMode(stats),
  atime: stats.atime,
  mtime: stats.mtime,
});

/** The attributes of a copy under `preserve`. `old` is the file that it replaces, if any. */
export function attributesOfCopy(policy: Policy, source: Stats, old: Stats | undefined): Attributes {
  if (old)
    return policy.keepsOldModes ? { ...preserved(source), mode: old.mode & 0o7777 } : preserved(source);
  return policy.keepsOwner ? { ...preserved(source), uid: source.uid, gid: source.gid } : preserved(source);
}

/**
 * Whether the target has the mode and mtime that `preserve` would give it. Always true without `preserve`.
 */
export const hasWantedAttributes = (policy: Policy, source: Stats, target: Stats): boolean =>
  !policy.preserve ||
  ((policy.keepsOldModes || keptMode(source) === keptMode(target)) && hasSameTime(source, target));

/** The mode to create a partial file with. Nobody may read it who could not read the finished file. */
export function stagingMode(policy: Policy, source: Stats, old: Stats | undefined): number {
  if (!old) return (source.mode & 0o777) | OWNER_READ_WRITE;
  const final = policy.preserve && !policy.keepsOldModes ? source.mode : old.mode;
  return withoutGroupRights(final) | OWNER_READ_WRITE;
}

/**
 * The attributes to set on a partial file before it is renamed, or undefined if none are needed. If the old
 * file's owner cannot be kept, `owner` says who gets the file instead.
 */
export function finalAttributes(
  policy: Policy,
  { source, old, staged }: { source: Stats; old: Stats | undefined; staged: Stats },
  owner?: Owner,
): Attributes | undefined {
  if (!old) {
    if (policy.preserve) return attributesOfCopy(policy, source, undefined);
    // The staged file's mode already reflects the umask. Also drop any permission that the source now lacks,
    // since the source may have been made more private before the copy was resumed.
    const mode = staged.mode & 0o777 & (source.mode | (policy.keepWritable ? OWNER_READ_WRITE : 0));
    return mode === (staged.mode & 0o777) ? undefined : { mode };
  }
  const { uid, gid } = owner ?? old;
  const kept = policy.preserve ? attributesOfCopy(policy, source, old) : { mode: old.mode & 0o7777 };
  const isOldMode = !policy.preserve || policy.keepsOldModes;
  if (!owner || !isOldMode) return { ...kept, uid, gid };
  return { ...kept, uid, gid, mode: gid === old.gid ? old.mode & 0o777 : withoutGroupRights(old.mode) };
}

/** The subset of the attributes that differ from the file's `stats`, and so still have to be set. */
export function missingAttributes(stats: Stats, { uid, gid, mode, atime, mtime }: Attributes): Attributes {
  const lacks: Attributes = {};
  if (uid !== undefined && !hasSameOwner(stats, { uid, gid })) Object.assign(lacks, { uid, gid });
  if (mode !== undefined && mode !== (stats.mode & 0o7777)) lacks.mode = mode;
  if (mtime !== undefined && Math.floor(mtime) !== Math.floor(stats.mtime))
    Object.assign(lacks, { atime, mtime });
  return lacks;
}
