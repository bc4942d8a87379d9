import { normalizePath, pathKey } from '../../base/byte-path';
import { UsageError } from '../../base/errors';
import { isMissing, type Located, type Reader, type Stats } from '../file-system';
import { EDITOR_FILES } from './editor-files';
import { excluder, type IsExcluded } from './excludes';
import type { GitIgnore } from './git-ignore';

/** What a sync leaves alone, at both ends. */
export interface Filter {
  isExcluded: IsExcluded;
  /** Names of folders that a helper need not list ahead. They may be too many or too few, which only costs time. */
  unwanted(): string[];
  /** Present if it learns from folders. Then it must be shown each before it is asked about what is within. */
  enter?(folder: string, entries: Map<string, Stats>): Promise<void>;
  /** An excluded path that the sync itself may make, and so needs the folders above it. */
  reserved?: string;
  /** What it has learnt. */
  git?: GitIgnore;
}

/** The plain names among the patterns. */
export function namesIn(patterns: (string | Buffer)[]): string[] {
  return patterns.flatMap(
    (pattern) => pathKey(Buffer.from(pattern)).match(/^(?:- )?\/?([^+*?[/][^*?[/]*)\/?$/)?.[1] ?? [],
  );
}

/** A folder of backups within the target is neither deleted nor written over. */
export async function sparingBackups(
  filter: Filter,
  target: Located<Reader>,
  typed: Buffer | undefined,
): Promise<Filter> {
  if (!typed) return filter;
  const { fs } = target;
  // It may not be there yet, and then its nearest folder that is tells where it will be.
  const realOf = (path: Buffer): Promise<Buffer> =>
    fs.realpath(path).catch(async (error: unknown) => {
      if (!isMissing(error) || fs.paths.parent(path).equals(path)) throw error;
      return normalizePath(fs.paths.join(await realOf(fs.paths.parent(path)), fs.paths.name(path)));
    });
  const [top, folder] = await Promise.all([realOf(target.path), fs.resolve(typed, target.path).then(realOf)]);
  const spared = fs.paths.relative(top, folder);
  if (spared === '') throw new UsageError('--backup-dir is the target folder itself');
  if (spared === undefined) return filter;
  return {
    ...filter,
    reserved: spared,
    isExcluded: (relative, isFolder) => relative === spared || filter.isExcluded(relative, isFolder),
  };
}

export async function filterFor(
  source: Located<Reader>,
  options: { exclude?: (string | Buffer)[]; gitignore?: boolean; watch?: boolean },
): Promise<Filter> {
  const isExcluded = excluder([...(options.exclude ?? []), ...(options.watch ? EDITOR_FILES : [])]);
  const names = namesIn(options.exclude ?? []);
  if (!options.gitignore) return { isExcluded, unwanted: () => names };
  const git = await (await import('./git-ignore')).GitIgnore.of(source);
  return {
    isExcluded: (relative, isFolder) => isExcluded(relative, isFolder) || git.isIgnored(relative, isFolder),
    unwanted: () => [...names, ...git.unwanted],
    enter: (folder, entries) => git.enter(folder, entries),
    git,
  };
}

/** A folder that has gone from the source has taken its .gitignore along, so there the target's copy is read. */
export async function filterForTarget(
  filter: Filter,
  target: Located<Reader>,
  isInSource: (folder: string) => boolean,
): Promise<Filter> {
  const git = new (await import('./git-ignore')).GitIgnore(target);
  return {
    isExcluded: (relative, isFolder) =>
      filter.isExcluded(relative, isFolder) || git.isIgnored(relative, isFolder),
    unwanted: filter.unwanted,
    reserved: filter.reserved,
    enter: async (folder, entries) => (isInSource(folder) ? undefined : git.enter(folder, entries)),
  };
}
