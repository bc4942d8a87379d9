// Removes the partial files that killed runs have left.
import { mapLimited } from '../../base/async';
import { fromKey, pathKey } from '../../base/byte-path';
import { removeListed } from '../commit/removal';
import type { Context } from '../context';
import { type Listed, unlessRefused } from '../file-system';
import { listByRequests } from '../look/look';
import { listTree } from '../look/tree';
import { parsePartialName } from '../partial-name';

/** Finds this job's partial files in the given folders. */
export async function findLeftovers({ target, tag, retry }: Context, folders: Buffer[]): Promise<Listed[]> {
  const found = await mapLimited(folders, 64, async (folder) => {
    const listing = await retry(() => listByRequests(target, folder));
    return [...(listing.state === 'present' ? listing.entries : [])]
      .filter(([name]) => parsePartialName(name)?.tag === tag)
      .map(([name, stats]) => ({ path: target.paths.join(folder, name), stats }));
  });
  return found.flat();
}

/**
 * Removes partial files and their resume records. One that cannot be removed is only clutter, and is not an
 * error.
 */
export async function removeLeftovers(context: Context, leftovers: Listed[]): Promise<void> {
  const { target, store, retry, signal } = context;
  if (leftovers.length === 0) return;
  const trees = await mapLimited(leftovers, 16, (top) =>
    retry(() => listTree(target, top, signal)).catch(unlessRefused),
  );
  // Remove the records first, since nothing would lead back to a record once its partial file is gone.
  const files = new Set(leftovers.map(({ path }) => pathKey(path)));
  const folders = leftovers.filter(({ stats }) => stats.kind === 'folder');
  const isGone = (partial: string): boolean =>
    files.has(partial) ||
    folders.some(({ path }) => target.paths.relative(path, fromKey(partial)) !== undefined);
  store?.forget(target.id, isGone);
  await removeListed(
    target,
    trees.flatMap((tree) => tree ?? []),
    { signal, retry, opensFolders: true },
  );
}
