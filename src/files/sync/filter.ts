import { normalizePath, pathKey } from '../../base/byte-path';
import { UsageError } from '../../base/errors';
import { isMissing, type Located, type Reader, type Stats } from '../file-system';
import { EDITOR_FILES } from './editor-files';
import { excluder, type IsExcluded } from './excludes';
import type { GitIgnore } from './git-ignore';

/** Decides which paths a sync neither copies nor deletes. */
export interface Filter {
  isExcluded: IsExcluded;
  /**
   * Names of folders that a helper need not list ahead. This is only a hint: a wrong list costs time, but is
   * harmless.
   */
  unwanted(): string[];
  /**
   * Present if the filter reads .gitignore files. It must be called for each folder before `isExcluded` is
   * asked about its entries.
   */
  enter?(folder: string, entries: Map<string, Stats>): Promise<void>;
  /**
   * The backup folder, if it is inside the target. It is excluded, and the folders above it must not be
   * deleted.
   */
  reserved?: string;
  /** The git rules read so far, if they are in use. */
  git?: GitIgnore;
}

/** The patterns that are just a name, with no wildcard or inner slash. */
export function namesIn(patterns: (string | Buffer)[]): string[] {
  return patterns.flatMap(
    (pattern) => pathKey(Buffer.from(pattern)).match(/^(?:- )?\/?([^+*?[/][^*?[/]*)\/?$/)?.[1] ?? [],
  );
}

/**
 * Extends a filter to exclude the backup folder, if that is inside the target, so that it is neither deleted
 * nor overwritten.
 */
export async function sparingBackups(
  filter: Filter,
  target: Located<Reader>,
  typed: Buffer | undefined,
): Promise<Filter> {
  if (!typed) return filter;
  const { fs } = target;
  // Like realpath, for a path that may not exist yet: it resolves the nearest ancestor that does.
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

/**
 * The filter for the target. In a folder that the source no longer has, the target's own .gitignore is read
 * instead.
 */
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
