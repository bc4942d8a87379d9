// For undoing a transfer: keeps what it replaces, deletes or chmods, and puts that back.
import { Canceller, mapLimited } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { zip } from '../../base/lists';
import { commitOrFail } from '../../files/commit/commit';
import { type Move, mayRenameBetween, moveAll } from '../../files/commit/moves';
import { FileError, type FileSystem, type Located } from '../../files/file-system';
import { look, lookUp } from '../../files/look/look';
import { statsOrThrow } from '../../files/look/results';
import { listTree } from '../../files/look/tree';
import { makeFolders } from '../../files/make-folders';
import type { Site } from '../../files/site';
import type { SyncPlan } from '../../files/sync';
import type { NoTrash } from '../../files/trash/locate';
import { Trash } from '../../files/trash/trash';
import { timestamp } from '../../storage/log-file';
import type { FilesServices } from './services';
import { findTrash } from './trash';
import { type ExpectedEntry, requireUnchanged } from './undo';

const AT_ONCE = 64;

/** A folder in the trash that takes all the backups of one transfer. */
export interface BackupFolder {
  trash: Buffer;
  folder: Buffer;
  /** The original path that the trash's info file records for the folder. */
  origin: Buffer;
  isNoted?: boolean;
}

interface OldMode {
  path: Buffer;
  mode: number;
}

export interface OldVersions {
  backups: BackupFolder;
  /** The moves from the trash back to where each file was. */
  moves: Move[];
  /** What the transfer left at each of those paths. */
  left: ExpectedEntry[];
  /** The folders that a sync has deleted, parents first. */
  folders: OldMode[];
  /** The files and folders of which a sync changed only the mode. */
  modes: OldMode[];
}

export const onlyAdds = ({ steps, changesTopMode }: SyncPlan): boolean =>
  !changesTopMode && steps.every(({ action }) => action === 'add');

export async function findPlaceForOldVersions(
  deck: FilesServices,
  site: Site,
  top: Located,
  plan: SyncPlan | undefined,
): Promise<BackupFolder | NoTrash> {
  const found = await findTrash(deck, site, top);
  if (typeof found === 'string') return found;
  const { trash, real } = found;
  if (plan?.options.delete && trash.isWithin(real)) return 'the trash is within its target';
  const origin = top.fs.paths.join(real, `replaced ${timestamp().replaceAll(':', '-')}`);
  return { trash: trash.folder, folder: trash.placeFor('replaced'), origin };
}

/** The current modes of the entries that a sync will only chmod. Call this before the sync runs. */
export async function modesBefore({ target, steps, changesTopMode }: SyncPlan): Promise<OldMode[]> {
  const { fs, path } = target;
  const top = changesTopMode ? [{ path, mode: (await fs.stat(path)).mode & 0o7777 }] : [];
  const within = steps.flatMap((step) =>
    'onlyAttributesOf' in step && step.onlyAttributesOf
      ? { path: fs.paths.join(path, step.relative), mode: step.onlyAttributesOf.mode & 0o7777 }
      : [],
  );
  return [...top, ...within];
}

export function deletedFolders({ target, steps }: SyncPlan): OldMode[] {
  return steps
    .filter(({ action, entry }) => action === 'delete' && entry.kind === 'folder')
    .map(({ relative, entry }) => ({
      path: target.fs.paths.join(target.path, relative),
      mode: entry.mode & 0o7777,
    }))
    .sort((a, b) => a.path.length - b.path.length);
}

/**
 * Lists the backups that a transfer into `top` has made, and writes the trash's info file for their folder.
 */
export async function findBackups(
  { fs, path: top }: Located,
  backups: BackupFolder,
  behindLinks: Map<string, Buffer>,
): Promise<Pick<OldVersions, 'moves' | 'left'>> {
  const stats = await lookUp(fs, backups.folder);
  if (!stats) return { moves: [], left: [] };
  if (!backups.isNoted) await new Trash(fs, backups.trash).note(backups.folder, backups.origin);
  backups.isNoted = true;
  const moves = (await listTree(fs, { path: backups.folder, stats }, new Canceller().signal))
    .filter((old) => old.stats.kind !== 'folder')
    .map(({ path, stats }) => ({
      from: path,
      to: behindLinks.get(pathKey(path)) ?? fs.paths.join(top, fs.paths.relative(backups.folder, path) ?? ''),
      stats,
    }));
  const looks = await look(
    fs,
    moves.map(({ to }) => to),
  );
  return {
    moves,
    left: zip(moves, looks).map(([{ to }, seen]) => ({ path: to, stats: statsOrThrow(seen) })),
  };
}

/**
 * Whether some backups are on a different file system than their originals, as with a mount or a symlink
 * inside the target. A rename cannot restore those.
 */
export async function spansDisks(fs: FileSystem, { backups, moves, folders }: OldVersions): Promise<boolean> {
  if (moves.length === 0) return false;
  const parents = [...moves.map(({ to }) => to), ...folders.map(({ path }) => path)].map((path) =>
    fs.paths.parent(path),
  );
  const distinct = [...new Map(parents.map((path) => [pathKey(path), path])).values()];
  return (await mapLimited(distinct, AT_ONCE, (path) => mayRenameBetween(fs, backups.folder, path))).includes(
    false,
  );
}

const setModes = (fs: FileSystem, modes: OldMode[]): Promise<unknown> =>
  commitOrFail(
    fs,
    modes.map(({ path, mode }) => ({ kind: 'update', path, expected: 'anything', attributes: { mode } })),
  );

/** Restores the backups. The newer versions that they displace go to the trash. */
async function putFilesBack(fs: FileSystem, { backups, moves, left }: OldVersions): Promise<void> {
  const trash = new Trash(fs, backups.trash);
  const outcomes = await trash.put(left.flatMap(({ path, stats }) => (stats ? { path, stats } : [])));
  const trashed = outcomes.flatMap((outcome) => (outcome instanceof FileError ? [] : outcome));
  try {
    const failure = outcomes.find((outcome) => outcome instanceof FileError);
    if (failure) throw failure;
    await moveAll(fs, moves);
  } catch (error) {
    await trash.restore(trashed);
    throw error;
  }
  await trash.remove(
    [{ path: backups.folder, stats: await fs.lstat(backups.folder) }],
    new Canceller().signal,
  );
}

export async function putBack(fs: FileSystem, old: OldVersions): Promise<void> {
  const { moves, left, folders, modes } = old;
  await requireUnchanged(fs, [...left, ...moves.map(({ from, stats }) => ({ path: from, stats }))]);
  for (const { path, mode } of folders) {
    if (await lookUp(fs, path)) continue;
    await makeFolders(fs, path, 0o700);
    await setModes(fs, [{ path, mode: mode | 0o700 }]);
  }
  if (moves.length > 0) await putFilesBack(fs, old);
  await setModes(fs, modes);
}
