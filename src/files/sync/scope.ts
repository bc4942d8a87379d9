// Looks at only some paths in a sync's two folders, in one round trip. A watch uses this for the paths that
// changed.
import { allEnded } from '../../base/async';
import { zip } from '../../base/lists';
import { childOf, type Located, type Reader, type Stats } from '../file-system';
import { look, lookThrough, realPathOf } from '../look/look';
import { statsOrThrow } from '../look/results';
import { ancestorsOf } from '../paths';
import type { Retry } from '../retry';

/** The subset of a folder that a scoped sync covers, with the stats that were fetched for it. */
export interface FolderSubset {
  top: Stats | undefined;
  /** The folder's path, with symlinks resolved. */
  realPath: Buffer;
  /** The relative paths that are covered, each with everything under it. */
  paths: Set<string>;
  /**
   * The stats of those paths and their ancestors, parents first. The value is undefined for a path that is
   * absent.
   */
  seen: Map<string, Stats | undefined>;
}

/** Drops each path that is inside another of the paths. */
export function outermost(paths: Iterable<string>): string[] {
  const all = new Set(paths);
  return all.has('') ? [''] : [...all].filter((path) => !ancestorsOf(path).some((folder) => all.has(folder)));
}

async function lookAtAll(
  at: Located<Reader>,
  paths: string[],
  retry: Retry,
): Promise<Omit<FolderSubset, 'paths'>> {
  const { fs } = at;
  const [top, realPath, looks] = await allEnded([
    retry(() => lookThrough(fs, at.path)),
    retry(() => realPathOf(fs, at.path)),
    retry(() =>
      look(
        fs,
        paths.map((relative) => childOf(at, relative).path),
      ),
    ),
  ]);
  const seen = new Map<string, Stats | undefined>();
  for (const [relative, found] of zip(paths, looks)) {
    const parent = ancestorsOf(relative).at(-1);
    // Skip a path whose parent is not a real folder: through a symlink, lstat would have found some other
    // file.
    if (parent === undefined || seen.get(parent)?.kind === 'folder') seen.set(relative, statsOrThrow(found));
  }
  return { top, realPath, seen };
}

/**
 * Looks at the changed paths in the source and the target. If an ancestor of a path is not a folder at both
 * ends, that ancestor is covered instead. Undefined if the whole folder has to be compared.
 */
export async function findSubsets(
  source: Located<Reader>,
  target: Located<Reader>,
  changed: string[],
  retry: Retry,
): Promise<{ source: FolderSubset; target: FolderSubset } | undefined> {
  if (changed.includes('')) return undefined;
  const onTheWay = [...new Set(changed.flatMap((path) => [...ancestorsOf(path), path]))];
  const [ours, theirs] = await allEnded([
    lookAtAll(source, onTheWay, retry),
    lookAtAll(target, onTheWay, retry),
  ]);
  if (theirs.top?.kind !== 'folder') return undefined;
  const isOpen = (folder: string): boolean =>
    [ours, theirs].every(({ seen }) => seen.get(folder)?.kind === 'folder');
  const paths = new Set(
    outermost(changed.map((path) => ancestorsOf(path).find((folder) => !isOpen(folder)) ?? path)),
  );
  for (const relative of onTheWay) {
    const isWithinPart = ancestorsOf(relative).some((folder) => paths.has(folder));
    if (isWithinPart) for (const { seen } of [ours, theirs]) seen.delete(relative);
  }
  return { source: { ...ours, paths }, target: { ...theirs, paths } };
}
