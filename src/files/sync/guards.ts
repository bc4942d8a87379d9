// Guards what a sync must never damage, whatever its plan says: its own source, and the SSH keys that let its
// user log in.
import { posix } from 'node:path';
import { pathKey } from '../../base/byte-path';
import {
  asRefusal,
  childOf,
  FileError,
  isNotAllowed,
  type Located,
  type Reader,
  retryOnce,
  unlessRefused,
} from '../file-system';
import { looksAlike } from '../look/compare';
import { lookThrough, realPathOf } from '../look/look';
import { type SameFolderCheck, SOURCE_IN_TARGET, TARGET_IN_SOURCE } from '../look/same-folder';
import { foldName } from '../name-folding';
import { ancestorsOf } from '../paths';
import type { IsExcluded } from './excludes';
import type { Survey } from './survey';

const MAX_LOOKALIKES = 16;
const USUAL_HOME = /^\/(root|var\/root|((usr\/|var\/|export\/)?home|Users)\/[^/]+)$/;

export interface SyncEnds {
  source: Located<Reader>;
  target: Located<Reader>;
  sameFolder: SameFolderCheck;
}

/**
 * Whether one folder is inside the other. Each field is the inner folder's path relative to the outer, if so.
 */
export interface Overlap {
  targetInSource?: string;
  sourceInTarget?: string;
}

/**
 * Detects nesting even if the two folders are reached by unrelated paths. A target that does not exist is
 * judged by its parent.
 */
export async function findOverlap({ source, target, sameFolder }: SyncEnds): Promise<Overlap> {
  const realOf = async (path: Buffer): Promise<Buffer | undefined> => {
    const [real, stats] = await Promise.all([
      realPathOf(target.fs, path),
      lookThrough(target.fs, path).catch(asRefusal),
    ]);
    // If access to the folder is forbidden, the sync could not read it as a source either, so that is no
    // error.
    if (stats instanceof FileError && !isNotAllowed(stats)) throw stats;
    return stats && real;
  };
  const parent = target.fs.paths.parent(target.path);
  const [real, realParent, sourceInTarget] = await Promise.all([
    realOf(target.path),
    realOf(parent),
    sameFolder.sourceWithinTarget(source.path, target.path),
  ]);
  if (real)
    return {
      sourceInTarget,
      targetInSource: await sameFolder.targetWithinSource(source.path, target.path, real),
    };
  if (!realParent) return {};
  const [here, there] = await Promise.all([
    source.fs.stat(source.path),
    retryOnce(() => target.fs.stat(parent)).catch(unlessRefused),
  ]);
  const isParent = there && looksAlike(here, there) && (await sameFolder.isSameFolder(source.path, parent));
  const inside = isParent ? '.' : await sameFolder.targetWithinSource(source.path, parent, realParent);
  return { targetInSource: inside && posix.join(inside, target.fs.paths.name(target.path)) };
}

/**
 * Looks for the source among the target folders that are to be deleted, and returns its relative path if it
 * is there. Candidates are the folders that hold all the source's top-level names. Paths are no guide, since
 * a source behind a chroot does not show where it really is.
 */
export async function findSourceAmong(
  toDelete: string[],
  ours: Survey,
  theirs: Survey,
  ends: SyncEnds,
): Promise<string | undefined> {
  const names = [...ours.entries.keys()].filter((relative) => !relative.includes('/'));
  const holdsAll = (folder: string): boolean =>
    names.every((name) => theirs.entries.get(`${folder}/${name}`)?.kind === ours.entries.get(name)?.kind);
  const folders = toDelete.filter((relative) => theirs.entries.get(relative)?.kind === 'folder');
  for (const folder of names.length > 0 ? folders.filter(holdsAll).slice(0, MAX_LOOKALIKES) : []) {
    const stats = theirs.entries.get(folder);
    const isSame = await ends.sameFolder.isSameFolder(ends.source.path, childOf(ends.target, folder).path);
    if (isSame ?? (stats && ours.top && looksAlike(stats, ours.top))) return folder;
  }
  return undefined;
}

/** Throws if one folder is inside the other, unless nothing that the sync does can affect the inner one. */
export function refuseOverlap(
  { source }: SyncEnds,
  { targetInSource, sourceInTarget }: Overlap,
  rules: { isExcluded: IsExcluded; deletes: boolean; ours: Survey },
): void {
  const isKeptApart = (path: string): boolean =>
    [...ancestorsOf(path), path].some((folder) => rules.isExcluded(folder, true));
  const refuse = (why: string): never => {
    throw new FileError('sync', source.fs.describe(source.path), why);
  };
  if (targetInSource !== undefined && !isKeptApart(targetInSource)) refuse(TARGET_IN_SOURCE);
  if (sourceInTarget === undefined) return;
  if (rules.deletes && !isKeptApart(sourceInTarget)) refuse(`${SOURCE_IN_TARGET}, and would be deleted`);
  const itself = foldName(sourceInTarget);
  const above = new Set(ancestorsOf(itself));
  for (const [relative, { kind }] of rules.ours.entries) {
    if (foldName(relative) === itself || (kind !== 'folder' && above.has(foldName(relative))))
      refuse(`${SOURCE_IN_TARGET}, and would be written over`);
  }
}

/**
 * The real paths of the account's .ssh and authorized_keys, which may be symlinks, relative to the target if
 * inside it.
 */
export async function ownKeysWithin({ fs, path }: Located<Reader>): Promise<string[]> {
  const named = await Promise.all(['~/.ssh', '~/.ssh/authorized_keys'].map((typed) => fs.resolve(typed)));
  const [top, ...real] = await Promise.all(
    [path, ...named].map((each) => retryOnce(() => fs.realpath(each)).catch(unlessRefused)),
  );
  return real.flatMap((each) => (top && each && fs.paths.relative(top, each)) || []);
}

/**
 * Filters relative paths in the target down to those that are home folders. The empty path is the target
 * itself.
 */
export async function homesAmong({ fs, path }: Located<Reader>, folders: string[]): Promise<string[]> {
  if (folders.length === 0) return [];
  const [top, home] = await Promise.all([
    fs.realpath(path),
    fs.resolve('~').then((named) => fs.realpath(named).catch(() => named)),
  ]);
  return folders.filter((folder) => {
    const real = pathKey(fs.paths.join(top, folder));
    return foldName(real) === foldName(pathKey(home)) || USUAL_HOME.test(real);
  });
}
