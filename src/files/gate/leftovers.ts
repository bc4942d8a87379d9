// Removing the partial files that killed runs have left.
import { mapLimited } from '../../base/async';
import { fromKey, isInside, joinPath, pathKey } from '../../base/byte-path';
import type { CopyContext } from '../copy/context';
import { listAll, unlessRefused } from '../file-system';
import { parsePartialName } from '../partial-name';
import { type Listed, listTree, removeListed } from './removal';

type Context = Pick<CopyContext, 'target' | 'tag' | 'store' | 'retry' | 'signal'>;

/** This job's partial files in those folders. */
export async function findLeftovers({ target, tag, retry }: Context, folders: Buffer[]): Promise<Listed[]> {
  const found = await mapLimited(folders, 64, async (folder) => {
    const entries = (await retry(() => listAll(target, folder)).catch(unlessRefused)) ?? [];
    return entries
      .filter(({ name }) => parsePartialName(pathKey(name))?.tag === tag && !name.includes('/'))
      .map((stats) => ({ path: joinPath(folder, stats.name), stats }));
  });
  return found.flat();
}

/** One that cannot be removed is only clutter, and fails nothing. */
export async function removeLeftovers(context: Context, leftovers: Listed[]): Promise<void> {
  const { target, store, retry, signal } = context;
  if (leftovers.length === 0) return;
  const trees = await mapLimited(leftovers, 16, (top) =>
    retry(() => listTree(target, top, signal)).catch(unlessRefused),
  );
  // A record goes first, since nothing would lead back to one whose partial file has gone.
  const files = new Set(leftovers.map(({ path }) => pathKey(path)));
  const folders = leftovers.filter(({ stats }) => stats.kind === 'folder');
  store?.forget(
    target.id,
    (partial) => files.has(partial) || folders.some(({ path }) => isInside(fromKey(partial), path)),
  );
  await removeListed(
    target,
    trees.flatMap((tree) => tree ?? []),
    { signal, retry, opensFolders: true },
  );
}
