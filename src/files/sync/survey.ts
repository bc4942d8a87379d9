// What the two folders of a sync hold, and which entry of the one goes with which of the other.
import { posix } from 'node:path';
import { mapLimited } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import type { Retry } from '../copy/retry';
import { childOf, type Entry, FileError, type Located, type Stats } from '../file-system';
import { lookThrough, lookUp } from '../gate/look-up';
import { foldName } from '../name-folding';
import { parsePartialName } from '../partial-name';
import { ancestorsOf, byDepth, scanTree } from '../tree';
import type { Filter } from './filter';

const DOT = 0x2e;

export interface SurveyOptions {
  filter: Filter;
  retry: Retry;
  signal: AbortSignal;
  onProblem(error: FileError): void;
}

/** One folder. Paths are from its top, as `pathKey` gives them. */
export interface Survey {
  /** Undefined if the folder does not exist. */
  top: Stats | undefined;
  /** Parents first, without what is excluded and without partial files. */
  entries: Map<string, Entry>;
  partials: Map<string, Entry>;
  /** What was listed, and is excluded. */
  leftOut: Set<string>;
  /** Folders that hold, at any depth, something that is excluded or could not be listed. */
  incomplete: { excluded: Set<string>; unlisted: Set<string> };
}

/** Some of a folder, which has been looked at already. */
export interface Part {
  top: Stats | undefined;
  /** These, and all that is within them. */
  paths: Set<string>;
  /** What there is of those paths, and of the folders on the way to them. Parents come first. */
  seen: Map<string, Entry>;
}

export async function survey(at: Located, options: SurveyOptions, part?: Part): Promise<Survey> {
  const { fs, path } = at;
  const { filter, retry, signal, onProblem } = options;
  const { isExcluded, enter } = filter;
  if (!part) fs.bulk?.prepare('read');
  const top = part ? part.top : await retry(() => lookThrough(fs, path));
  if (top && top.kind !== 'folder') throw new FileError('sync', fs.describe(path), 'it is not a folder');
  const partials = new Map<string, Entry>();
  const leftOut = new Set<string>();
  const incomplete = { excluded: new Set<string>(), unlisted: new Set<string>() };
  const wanted = (relative: string, entry: Entry): boolean => {
    const partial = entry.name[0] === DOT ? parsePartialName(pathKey(entry.name)) : undefined;
    const real = partial ? posix.join(posix.dirname(relative), partial.targetName) : relative;
    if (isExcluded(real, entry.kind === 'folder')) {
      leftOut.add(relative);
      for (const folder of ancestorsOf(relative)) incomplete.excluded.add(folder);
      return false;
    }
    if (partial) partials.set(relative, entry);
    return !partial;
  };
  const onError = (error: FileError, relative: string): void => {
    for (const folder of [...ancestorsOf(relative), relative]) incomplete.unlisted.add(folder);
    onProblem(error);
  };
  const scan = (folder: string): Promise<Map<string, Entry>> => {
    const fromTop = (relative: string): string =>
      folder && relative ? `${folder}/${relative}` : folder || relative;
    return scanTree(fs, childOf(at, folder).path, {
      ...{ signal, retry, unwanted: filter.unwanted() },
      wanted: (relative, entry) => wanted(fromTop(relative), entry),
      enter: enter && ((relative, entries) => enter(fromTop(relative), entries)),
      onError: (error, relative) => onError(error, fromTop(relative)),
    });
  };
  if (top && !part) return { top, entries: await scan(''), partials, leftOut, incomplete };
  const entries = new Map<string, Entry>();
  for (const [relative, entry] of part?.seen ?? []) {
    const parent = ancestorsOf(relative).at(-1);
    if ((parent === undefined || entries.has(parent)) && wanted(relative, entry))
      entries.set(relative, entry);
  }
  const folders = [...(part?.paths ?? [])].filter((relative) => entries.get(relative)?.kind === 'folder');
  await mapLimited(folders, 64, async (folder) => {
    for (const [relative, entry] of await scan(folder)) entries.set(`${folder}/${relative}`, entry);
  });
  return { top, entries, partials, leftOut, incomplete };
}

/** For each source path, the target path that it reaches. One that clashes with another source is left out. */
export interface Pairs {
  targetOf: Map<string, string>;
  clashing: Set<string>;
}

/** A name that the target does not list may still reach an entry there, under another spelling. The target is asked. */
export async function pairUp(
  ours: Survey,
  theirs: Survey,
  target: Located,
  options: SurveyOptions,
): Promise<Pairs> {
  const targetOf = new Map<string, string>();
  const respelled = new Set<string>();
  const isTaken = (other: string): boolean => targetOf.get(other) === other || respelled.has(other);
  const clashing = new Set<string>();
  let folded: Map<string, string[]> | undefined;
  const spellingsOf = (relative: string): string[] => {
    if (!folded) {
      folded = new Map();
      for (const other of theirs.entries.keys())
        folded.set(foldName(other), [...(folded.get(foldName(other)) ?? []), other]);
    }
    const parent = posix.dirname(relative);
    return folded.get(foldName(relative))?.filter((other) => posix.dirname(other) === parent) ?? [];
  };
  const pair = (relative: string, other: string): void => {
    targetOf.set(relative, other);
    if (other !== relative) respelled.add(other);
  };

  for (const level of byDepth(ours.entries.keys(), (relative) => relative)) {
    const doubtful: [relative: string, expected: string][] = [];
    for (const relative of level) {
      const cut = relative.lastIndexOf('/');
      const parent = relative.slice(0, Math.max(0, cut));
      if (clashing.has(parent)) clashing.add(relative);
      const theirParent = cut < 0 ? '' : targetOf.get(parent);
      if (theirParent === undefined) continue;
      const expected = theirParent === parent ? relative : theirParent + relative.slice(cut);
      if (theirs.entries.has(expected)) pair(relative, expected);
      else if (!theirs.leftOut.has(expected) && spellingsOf(expected).length > 0)
        doubtful.push([relative, expected]);
    }
    const reached = await mapLimited(doubtful, 64, ([, expected]) =>
      options.retry(() => lookUp(target.fs, childOf(target, expected).path)),
    );
    for (const [index, [relative, expected]] of doubtful.entries()) {
      if (!reached[index]) continue;
      const [other, ...more] = spellingsOf(expected);
      if (other !== undefined && more.length === 0 && !isTaken(other)) {
        pair(relative, other);
        continue;
      }
      clashing.add(relative);
      const why = 'another source has a name that is the same there';
      options.onProblem(new FileError('write', target.fs.describe(childOf(target, relative).path), why));
    }
  }
  return { targetOf, clashing };
}
