// Looking at only some paths of a sync's two folders, in one round trip.
import { allEnded } from '../../base/async';
import { zip } from '../../base/lists';
import { childOf, type Located, type Reader, type Stats } from '../file-system';
import { look, lookThrough, realPathOf } from '../look/look';
import { known } from '../look/results';
import { ancestorsOf } from '../paths';
import type { Retry } from '../retry';

/** Some of a folder, which has been looked at already. */
export interface Part {
  top: Stats | undefined;
  /** The folder's path, with no links in it. */
  realPath: Buffer;
  /** These, and all that is within them. */
  paths: Set<string>;
  /** Those paths and the folders on the way to them, parents first. One that is absent has no stats. */
  seen: Map<string, Stats | undefined>;
}

/** Of these paths, those that are not within another. */
export function outermost(paths: Iterable<string>): string[] {
  const all = new Set(paths);
  return all.has('') ? [''] : [...all].filter((path) => !ancestorsOf(path).some((folder) => all.has(folder)));
}

async function lookAtAll(at: Located<Reader>, paths: string[], retry: Retry): Promise<Omit<Part, 'paths'>> {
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
    // What seems to be within a link is somewhere else.
    if (parent === undefined || seen.get(parent)?.kind === 'folder') seen.set(relative, known(found));
  }
  return { top, realPath, seen };
}

/**
 * The parts of the source and the target that those paths are. Where a folder on the way to one is missing at either
 * end, all of that folder is taken. Undefined if that comes to everything.
 */
export async function findParts(
  source: Located<Reader>,
  target: Located<Reader>,
  changed: string[],
  retry: Retry,
): Promise<{ source: Part; target: Part } | undefined> {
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
