// Deleting what was listed earlier. The listing may be stale, so each thing is looked at again first.
import { mapLimited } from '../../base/async';
import { fromKey, joinPath, parentOf, pathKey } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import type { Retry } from '../copy/retry';
import { asRefusal, FileError, type FileSystem, type Stats, unlessRefused } from '../file-system';
import { byDepth, scanTree } from '../tree';
import { keptMode, openedMode } from './attributes';
import { isMissing, lookUp, retryOnce } from './look-up';

const AT_ONCE = 256;

export interface Listed {
  path: Buffer;
  stats: Stats;
}

export interface RemovalOptions {
  signal: AbortSignal;
  retry?: Retry;
  /** Leave a file that has been written to since it was listed. */
  onlyUnchanged?: boolean;
  /** Make a read-only folder writable, in order to empty it. */
  opensFolders?: boolean;
  onRemoved?(): void;
}

export const isUnchanged = (before: Stats, now: Stats): boolean =>
  before.kind === now.kind &&
  (now.kind === 'folder' || (before.size === now.size && before.mtime === now.mtime));

/** A thing and all that is under it, parents first. */
export async function listTree(fs: FileSystem, top: Listed, signal: AbortSignal): Promise<Listed[]> {
  const under = top.stats.kind === 'folder' ? await scanTree(fs, top.path, { signal }) : [];
  return [
    top,
    ...[...under].map(([relative, stats]) => ({ path: joinPath(top.path, fromKey(relative)), stats })),
  ];
}

/** Deletes exactly what is listed, and gives back what could not be deleted. */
export async function removeListed(
  fs: FileSystem,
  items: Listed[],
  options: RemovalOptions,
): Promise<FileError[]> {
  if (!options.opensFolders) return removeInOrder(fs, items, options);
  const { retry = (step) => step() } = options;
  // A read-only folder that stays is opened for the time being.
  const parents = new Set(items.map(({ path }) => pathKey(parentOf(path))));
  for (const { path } of items) parents.delete(pathKey(path));
  const setMode = (path: Buffer, mode: number): Promise<unknown> =>
    retry(() => retryOnce(() => fs.setAttributes(path, { mode }))).catch(unlessRefused);
  const opened = await mapLimited([...parents].map(fromKey), AT_ONCE, async (path) => {
    const stats = await retry(() => lookUp(fs, path)).catch(unlessRefused);
    const mode = stats?.kind === 'folder' ? openedMode(stats) : undefined;
    if (mode) await setMode(path, mode);
    return stats && mode ? [{ path, stats }] : [];
  });
  const failures = await removeInOrder(fs, items, options);
  await mapLimited(opened.flat(), AT_ONCE, ({ path, stats }) => setMode(path, keptMode(stats)));
  return failures;
}

async function removeInOrder(fs: FileSystem, items: Listed[], options: RemovalOptions): Promise<FileError[]> {
  const { signal, retry = (step) => step(), onlyUnchanged, opensFolders, onRemoved } = options;
  const failures: FileError[] = [];
  /** Folders that are not what they were. A link in the place of one would lead the deleting elsewhere. */
  const barred = new Set<string>();
  /** Folders in which something stays. */
  const occupied = new Set<string>();
  const each = (level: Listed[], step: (item: Listed) => Promise<void>): Promise<unknown> =>
    mapLimited(level, AT_ONCE, async (item) => {
      signal.throwIfAborted();
      const [key, parent] = [pathKey(item.path), pathKey(parentOf(item.path))];
      if (barred.has(parent) || barred.has(key)) return void barred.add(key);
      const refusal = await retry(() => step(item)).then(ignore, asRefusal);
      if (refusal) failures.push(refusal);
      if (refusal) barred.add(key);
      if (refusal || occupied.has(key)) occupied.add(parent);
    });
  const check = async ({ path, stats }: Listed): Promise<Stats | undefined> => {
    const now = await lookUp(fs, path);
    if (now && !isUnchanged(stats, now))
      throw new FileError('delete', fs.describe(path), 'it has changed since it was listed');
    return now;
  };
  const remove = async ({ path, stats }: Listed): Promise<void> => {
    const refusal = await fs.remove(path, stats.kind).then(ignore, asRefusal);
    if (refusal && !isMissing(refusal) && (await lookUp(fs, path).catch(() => true))) throw refusal;
    onRemoved?.();
  };

  const folders = byDepth(
    items.filter(({ stats }) => stats.kind === 'folder'),
    ({ path }) => pathKey(path),
  );
  for (const level of folders) {
    await each(level, async (folder) => {
      const now = await check(folder);
      const mode = now && opensFolders ? openedMode(now) : undefined;
      if (mode) await fs.setAttributes(folder.path, { mode }).catch(unlessRefused);
    });
  }
  await each(
    items.filter(({ stats }) => stats.kind !== 'folder'),
    async (file) => {
      if (onlyUnchanged) await check(file);
      await remove(file);
    },
  );
  for (const level of folders.reverse())
    await each(level, async (folder) => (occupied.has(pathKey(folder.path)) ? undefined : remove(folder)));
  return failures;
}
