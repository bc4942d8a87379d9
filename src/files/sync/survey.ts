// Lists the two folders of a sync, and pairs each source entry with its target entry.
import { posix } from 'node:path';
import { mapLimited } from '../../base/async';
import { groupBy, zip } from '../../base/lists';
import { childOf, FileError, type Located, type Reader, type Stats } from '../file-system';
import { look, lookThrough } from '../look/look';
import { statsOrThrow } from '../look/results';
import { scanTree } from '../look/tree';
import { foldName } from '../name-folding';
import { isPartialPath, parsePartialName } from '../partial-name';
import { ancestorsOf, byDepth, joinRelative } from '../paths';
import type { Retry } from '../retry';
import type { Filter } from './filter';
import type { FolderSubset } from './scope';

export interface SurveyOptions {
  filter: Filter;
  retry: Retry;
  signal: AbortSignal;
  onProblem(error: FileError): void;
}

/** The contents of one folder of a sync. Paths are relative to it, in Latin-1 as from `pathKey`. */
export interface Survey {
  /** Undefined if the folder does not exist. */
  top: Stats | undefined;
  /** Parents first, without what is excluded and without partial files. */
  entries: Map<string, Stats>;
  partials: Map<string, Stats>;
  /** Paths that were listed, but are excluded. */
  leftOut: Set<string>;
  /** Folders that hold, at any depth, something that is excluded or could not be listed. */
  incomplete: { excluded: Set<string>; unlisted: Set<string> };
}

export async function survey(
  at: Located<Reader>,
  options: SurveyOptions,
  part?: FolderSubset,
): Promise<Survey> {
  const { fs, path } = at;
  const { filter, retry, signal, onProblem } = options;
  const { isExcluded, enter, reserved = '' } = filter;
  if (!part && fs.helper?.isWorthAsking(Number.POSITIVE_INFINITY)) fs.helper.prepare('read');
  const top = part
    ? part.top
    : await retry(
        () => lookThrough(fs, path),
        () => `examine ${fs.describe(path)}`,
      );
  if (top && top.kind !== 'folder') throw new FileError('sync', fs.describe(path), 'it is not a folder');
  const partials = new Map<string, Stats>();
  const leftOut = new Set<string>();
  const incomplete = { excluded: new Set(ancestorsOf(reserved)), unlisted: new Set<string>() };
  const wanted = (relative: string, stats: Stats | undefined): boolean => {
    const partial = isPartialPath(relative) ? parsePartialName(posix.basename(relative)) : undefined;
    const real = partial ? posix.join(posix.dirname(relative), partial.targetName) : relative;
    // An entry that cannot be examined is usually a mount point, so treat it as a folder.
    if (isExcluded(real, !stats || stats.kind === 'folder')) {
      leftOut.add(relative);
      for (const folder of ancestorsOf(relative)) incomplete.excluded.add(folder);
      return false;
    }
    if (partial && stats) partials.set(relative, stats);
    return !partial;
  };
  const onUnknown = (error: FileError, relative: string): void => {
    for (const folder of [...ancestorsOf(relative), relative]) incomplete.unlisted.add(folder);
    onProblem(error);
  };
  const scan = (folder: string): Promise<Map<string, Stats>> =>
    scanTree(fs, childOf(at, folder).path, {
      signal,
      retry,
      unwanted: filter.unwanted,
      wanted: (relative, stats) => wanted(joinRelative(folder, relative), stats),
      enter: enter && ((relative, entries) => enter(joinRelative(folder, relative), entries)),
      onUnknown: (error, relative) => onUnknown(error, joinRelative(folder, relative)),
    });
  if (top && !part) return { top, entries: await scan(''), partials, leftOut, incomplete };
  const entries = new Map<string, Stats>();
  for (const [relative, stats] of part?.seen ?? []) {
    const parent = ancestorsOf(relative).at(-1);
    if (stats && (parent === undefined || entries.has(parent)) && wanted(relative, stats))
      entries.set(relative, stats);
  }
  const folders = [...(part?.paths ?? [])].filter((relative) => entries.get(relative)?.kind === 'folder');
  await mapLimited(folders, 64, async (folder) => {
    for (const [relative, stats] of await scan(folder)) entries.set(`${folder}/${relative}`, stats);
  });
  return { top, entries, partials, leftOut, incomplete };
}

/**
 * Maps source paths to target entries and back. Nearly all have the same path, so only those spelled
 * differently are stored.
 */
export class Pairs {
  /** Sources whose name the target treats as equal to another source's, with everything under them. */
  readonly clashing = new Set<string>();
  private readonly targets = new Map<string, string>();
  private readonly sources = new Map<string, string>();

  constructor(
    private readonly ours: Survey,
    private readonly theirs: Survey,
  ) {}

  targetOf(relative: string): string | undefined {
    return this.targets.get(relative) ?? (this.theirs.entries.has(relative) ? relative : undefined);
  }

  sourceOf(other: string): string | undefined {
    return this.sources.get(other) ?? (this.ours.entries.has(other) ? other : undefined);
  }

  pair(relative: string, other: string): void {
    this.targets.set(relative, other);
    this.sources.set(other, relative);
  }
}

/**
 * Pairs up the entries. On a case-insensitive target, a source name that is not listed may still reach an
 * entry that is spelled differently. Such names are checked with lstat.
 */
export async function pairUp(
  ours: Survey,
  theirs: Survey,
  target: Located<Reader>,
  options: SurveyOptions,
): Promise<Pairs> {
  const { fs } = target;
  const pairs = new Pairs(ours, theirs);
  const unlisted = [...ours.entries.keys()].filter((relative) => !theirs.entries.has(relative));
  if (unlisted.length === 0 || theirs.entries.size === 0) return pairs;
  const folded = groupBy(theirs.entries.keys(), foldName);
  const spellingsOf = (relative: string): string[] =>
    folded.get(foldName(relative))?.filter((other) => posix.dirname(other) === posix.dirname(relative)) ?? [];

  for (const level of byDepth(unlisted, (relative) => relative.split('/'))) {
    const doubtful: { relative: string; expected: string }[] = [];
    for (const relative of level) {
      const cut = relative.lastIndexOf('/');
      const parent = relative.slice(0, Math.max(0, cut));
      if (pairs.clashing.has(parent)) pairs.clashing.add(relative);
      const theirParent = cut < 0 ? '' : pairs.targetOf(parent);
      if (theirParent === undefined) continue;
      const expected = joinRelative(theirParent, relative.slice(cut + 1));
      if (theirs.entries.has(expected)) pairs.pair(relative, expected);
      else if (!theirs.leftOut.has(expected) && spellingsOf(expected).length > 0)
        doubtful.push({ relative, expected });
    }
    const looks = await options.retry(() =>
      look(
        fs,
        doubtful.map(({ expected }) => childOf(target, expected).path),
      ),
    );
    for (const [{ relative, expected }, seen] of zip(doubtful, looks)) {
      if (!statsOrThrow(seen)) continue;
      const [other, ...more] = spellingsOf(expected);
      if (other !== undefined && more.length === 0 && pairs.sourceOf(other) === undefined) {
        pairs.pair(relative, other);
        continue;
      }
      pairs.clashing.add(relative);
      const why = 'another source has a name that is the same there';
      options.onProblem(new FileError('write', fs.describe(childOf(target, relative).path), why));
    }
  }
  return pairs;
}
