// The owner, mode and times that a copy is to have.
import type { Attributes, Owner, Stats } from '../file-system';
import type { Policy } from './policy';

const OWNER_ALL = 0o700;
const OWNER_READ_WRITE = 0o600;

/** Set-id bits stay behind on a file, whose copy has another owner. On a folder they are about its contents. */
export const keptMode = ({ kind, mode }: Stats): number => mode & (kind === 'folder' ? 0o7777 : 0o777);

/** The mode that lets a folder's owner add to it and delete from it, if it does not have that mode already. */
export const openedMode = ({ mode }: Stats): number | undefined =>
  (mode & OWNER_ALL) === OWNER_ALL ? undefined : (mode & 0o7777) | OWNER_ALL;

/** For a file whose group is not the one that its mode was meant for: that group may do no more than anyone. */
const withoutGroupRights = (mode: number): number => (mode & 0o707) | (mode & (mode << 3) & 0o070);

export const hasSameTime = (a: Stats, b: Stats): boolean => Math.floor(a.mtime) === Math.floor(b.mtime);
export const isNewer = (a: Stats, b: Stats): boolean => Math.floor(a.mtime) > Math.floor(b.mtime);
export const hasSameOwner = (a: Owner, b: Owner): boolean => a.uid === b.uid && a.gid === b.gid;

export const preserved = (stats: Stats): Attributes => ({
  mode: keptMode(stats),
  atime: stats.atime,
  mtime: stats.mtime,
});

/** What `preserve` gives a copy. `old` is what was there before it. */
export function attributesOfCopy(policy: Policy, source: Stats, old: Stats | undefined): Attributes {
  if (old)
    return policy.keepsOldModes ? { ...preserved(source), mode: old.mode & 0o7777 } : preserved(source);
  return policy.keepsOwner ? { ...preserved(source), uid: source.uid, gid: source.gid } : preserved(source);
}

/** False if times and modes are to be kept, and the target does not have its source's. */
export const hasWantedAttributes = (policy: Policy, source: Stats, target: Stats): boolean =>
  !policy.preserve ||
  ((policy.keepsOldModes || keptMode(source) === keptMode(target)) && hasSameTime(source, target));

/** The mode to make a partial file with. Nobody may read it who could not read the finished file. */
export function stagingMode(policy: Policy, source: Stats, old: Stats | undefined): number {
  if (!old) return (source.mode & 0o777) | OWNER_READ_WRITE;
  const final = policy.preserve && !policy.keepsOldModes ? source.mode : old.mode;
  return withoutGroupRights(final) | OWNER_READ_WRITE;
}

/** What a staged file must have when it takes its name. `owner` stands in for the old file's, if that cannot be kept. */
export function finalAttributes(
  policy: Policy,
  { source, old, staged }: { source: Stats; old: Stats | undefined; staged: Stats },
  owner?: Owner,
): Attributes | undefined {
  if (!old) {
    if (policy.preserve) return attributesOfCopy(policy, source, undefined);
    // The umask has had its say. The source may have been made private since a resumed file was begun.
    const mode = staged.mode & 0o777 & (source.mode | (policy.keepWritable ? OWNER_READ_WRITE : 0));
    return mode === (staged.mode & 0o777) ? undefined : { mode };
  }
  const { uid, gid } = owner ?? old;
  const kept = policy.preserve ? attributesOfCopy(policy, source, old) : { mode: old.mode & 0o7777 };
  const isOldMode = !policy.preserve || policy.keepsOldModes;
  if (!owner || !isOldMode) return { ...kept, uid, gid };
  return { ...kept, uid, gid, mode: gid === old.gid ? old.mode & 0o777 : withoutGroupRights(old.mode) };
}

/** Those of the attributes that a file does not have yet. */
export function lacking(stats: Stats, { uid, gid, mode, atime, mtime }: Attributes): Attributes {
  const lacks: Attributes = {};
  if (uid !== undefined && !hasSameOwner(stats, { uid, gid })) Object.assign(lacks, { uid, gid });
  if (mode !== undefined && mode !== (stats.mode & 0o7777)) lacks.mode = mode;
  if (mtime !== undefined && Math.floor(mtime) !== Math.floor(stats.mtime))
    Object.assign(lacks, { atime, mtime });
  return lacks;
}
