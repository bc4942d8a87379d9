// What a transfer replaces, deletes or gives another mode: where it is kept, and how it is put back.
import { Canceller, mapLimited } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { zip } from '../../base/lists';
import { commitOrFail } from '../../files/commit/commit';
import { type Move, mayRenameBetween, moveAll } from '../../files/commit/moves';
import { FileError, type FileSystem, type Located } from '../../files/file-system';
import { look, lookUp } from '../../files/look/look';
import { known } from '../../files/look/results';
import { listTree } from '../../files/look/tree';
import { makeFolders } from '../../files/make-folders';
import type { Site } from '../../files/site';
import type { SyncPlan } from '../../files/sync';
import type { NoTrash } from '../../files/trash/locate';
import { Trash } from '../../files/trash/trash';
import { timestamp } from '../../storage/log-file';
import type { FilesServices } from './services';
import { findTrash } from './trash';
import { insistUnchanged, type Left } from './undo';

const AT_ONCE = 64;

/** One folder in the trash, which takes all the backups of a transfer. */
export interface BackupPlace {
  trash: Buffer;
  folder: Buffer;
  /** What the trash's note gives as the folder's old path. */
  origin: Buffer;
  isNoted?: boolean;
}

interface OldMode {
  path: Buffer;
  mode: number;
}

export interface OldVersions {
  place: BackupPlace;
  /** From the trash to where each file was. */
  moves: Move[];
  /** What has each one's place now. */
  left: Left[];
  /** The folders that a sync has deleted, parents first. */
  folders: OldMode[];
  /** The files and folders that a sync has only given another mode. */
  modes: OldMode[];
}

export const onlyAdds = ({ steps, changesTopMode }: SyncPlan): boolean =>
  !changesTopMode && steps.every(({ action }) => action === 'add');

export async function findBackupPlace(
  deck: FilesServices,
  site: Site,
  top: Located,
  plan: SyncPlan | undefined,
): Promise<BackupPlace | NoTrash> {
  const found = await findTrash(deck, site, top);
  if (typeof found === 'string') return found;
  const { trash, real } = found;
  if (plan?.options.delete && trash.isWithin(real)) return 'the trash is within its target';
  const origin = top.fs.paths.join(real, `replaced ${timestamp().replaceAll(':', '-')}`);
  return { trash: trash.folder, folder: trash.placeFor('replaced'), origin };
}

/** To be called before the sync runs. */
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

/** Lists the backups that a transfer into `top` has made, and gives their folder its note in the trash. */
export async function findBackups(
  { fs, path: top }: Located,
  place: BackupPlace,
  behindLinks: Map<string, Buffer>,
): Promise<Pick<OldVersions, 'moves' | 'left'>> {
  const stats = await lookUp(fs, place.folder);
  if (!stats) return { moves: [], left: [] };
  if (!place.isNoted) await new Trash(fs, place.trash).note(place.folder, place.origin);
  place.isNoted = true;
  const moves = (await listTree(fs, { path: place.folder, stats }, new Canceller().signal))
    .filter((old) => old.stats.kind !== 'folder')
    .map(({ path, stats }) => ({
      from: path,
      to: behindLinks.get(pathKey(path)) ?? fs.paths.join(top, fs.paths.relative(place.folder, path) ?? ''),
      stats,
    }));
  const looks = await look(
    fs,
    moves.map(({ to }) => to),
  );
  return { moves, left: zip(moves, looks).map(([{ to }, seen]) => ({ path: to, stats: known(seen) })) };
}

/** Another disk may be mounted within the target, or be behind a link there. Its backups are copies, which no rename takes back. */
export async function spansDisks(fs: FileSystem, { place, moves, folders }: OldVersions): Promise<boolean> {
  if (moves.length === 0) return false;
  const parents = [...moves.map(({ to }) => to), ...folders.map(({ path }) => path)].map((path) =>
    fs.paths.parent(path),
  );
  const distinct = [...new Map(parents.map((path) => [pathKey(path), path])).values()];
  return (await mapLimited(distinct, AT_ONCE, (path) => mayRenameBetween(fs, place.folder, path))).includes(
    false,
  );
}

const setModes = (fs: FileSystem, modes: OldMode[]): Promise<unknown> =>
  commitOrFail(
    fs,
    modes.map(({ path, mode }) => ({ kind: 'update', path, expected: 'anything', attributes: { mode } })),
  );

/** The versions that lose their places go to the trash in their turn. */
async function putFilesBack(fs: FileSystem, { place, moves, left }: OldVersions): Promise<void> {
  const trash = new Trash(fs, place.trash);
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
  await trash.remove([{ path: place.folder, stats: await fs.lstat(place.folder) }], new Canceller().signal);
}

export async function putBack(fs: FileSystem, old: OldVersions): Promise<void> {
  const { moves, left, folders, modes } = old;
  await insistUnchanged(fs, [...left, ...moves.map(({ from, stats }) => ({ path: from, stats }))]);
  for (const { path, mode } of folders) {
    if (await lookUp(fs, path)) continue;
    await makeFolders(fs, path, 0o700);
    await setModes(fs, [{ path, mode: mode | 0o700 }]);
  }
  if (moves.length > 0) await putFilesBack(fs, old);
  await setModes(fs, modes);
}
