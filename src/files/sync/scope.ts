// Looking at only some paths of a sync's two folders, in one round trip.
import { mapLimited } from '../../base/async';
import { folderKey, fromKey, nameOf, parentOf } from '../../base/byte-path';
import { childOf, type Entry, type Located, unlessRefused } from '../file-system';
import type { EarlyLookUps } from '../gate/early-look-ups';
import { lookThrough, lookUp } from '../gate/look-up';
import { ancestorsOf } from '../tree';
import type { Part, SurveyOptions } from './survey';

const AT_ONCE = 1000;

/** Of these paths, those that are not within another. */
export function outermost(paths: Iterable<string>): string[] {
  const all = new Set(paths);
  return all.has('') ? [''] : [...all].filter((path) => !ancestorsOf(path).some((folder) => all.has(folder)));
}

async function lookAt(at: Located, paths: string[], { retry }: SurveyOptions): Promise<Omit<Part, 'paths'>> {
  const [top, found] = await Promise.all([
    retry(() => lookThrough(at.fs, at.path)),
    mapLimited(paths, AT_ONCE, (relative) => retry(() => lookUp(at.fs, childOf(at, relative).path))),
  ]);
  const seen = new Map<string, Entry>();
  // Parents come first. What seems to be within a link is somewhere else.
  for (const [index, relative] of paths.entries()) {
    const [stats, parent] = [found[index], ancestorsOf(relative).at(-1)];
    if (stats && (parent === undefined || seen.get(parent)?.kind === 'folder'))
      seen.set(relative, { ...stats, name: nameOf(fromKey(relative)) });
  }
  return { top, seen };
}

/**
 * The parts of the source and the target that those paths are. Where a folder on the way to one is missing at either
 * end, all of that folder is taken. Undefined if that comes to everything. What is seen of the target goes into `lookUps`.
 */
export async function findParts(
  [source, target]: [Located, Located],
  changed: string[],
  lookUps: EarlyLookUps,
  options: SurveyOptions,
): Promise<[Part, Part] | undefined> {
  if (changed.includes('')) return undefined;
  const onTheWay = [...new Set(changed.flatMap((path) => [...ancestorsOf(path), path]))];
  const learnRealPath = async (folder: Buffer): Promise<void> => {
    const real = await options.retry(() => target.fs.realpath(folder)).catch(unlessRefused);
    if (real) lookUps.realPaths.set(folderKey(folder), real);
  };
  const [ours, theirs] = await Promise.all([
    lookAt(source, onTheWay, options),
    lookAt(target, onTheWay, options),
    ...[target.path, parentOf(target.path)].map(learnRealPath),
  ]);
  if (theirs.top?.kind !== 'folder') return undefined;
  const isOpen = (folder: string): boolean =>
    [ours, theirs].every(({ seen }) => seen.get(folder)?.kind === 'folder');
  const paths = new Set(
    outermost(changed.map((path) => ancestorsOf(path).find((folder) => !isOpen(folder)) ?? path)),
  );
  const isWithinPart = (relative: string): boolean =>
    ancestorsOf(relative).some((folder) => paths.has(folder));
  lookUps.note(target.path, theirs.top);
  for (const relative of onTheWay) {
    if (isWithinPart(relative)) for (const { seen } of [ours, theirs]) seen.delete(relative);
    else if (ours.seen.get(relative)?.kind === (theirs.seen.get(relative) ?? ours.seen.get(relative))?.kind)
      lookUps.note(childOf(target, relative).path, theirs.seen.get(relative));
  }
  return [
    { ...ours, paths },
    { ...theirs, paths },
  ];
}
