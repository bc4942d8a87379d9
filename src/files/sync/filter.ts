import { pathKey } from '../../base/byte-path';
import type { Entry, Located } from '../file-system';
import { EDITOR_FILES } from './editor-files';
import { excluder, type IsExcluded } from './excludes';
import type { GitIgnore } from './git-ignore';

/** What a sync leaves alone, at both ends. */
export interface Filter {
  isExcluded: IsExcluded;
  /** Globs for folders that a helper need not enter. They may match too much or too little, which only costs time. */
  unwanted(): string[];
  /** Present if it learns from folders. Then it must be shown each before it is asked about what is within. */
  enter?(folder: string, entries: Entry[]): Promise<void>;
  /** What it has learnt. */
  git?: GitIgnore;
}

function globsOf(patterns: (string | Buffer)[]): string[] {
  return patterns.flatMap((pattern) => {
    const text = pathKey(Buffer.from(pattern));
    const bare = text.replace(/^- /, '').replace(/\/(\*\*\*)?$/, '');
    if (text.startsWith('+ ') || !/[^*/]/.test(bare)) return [];
    return bare.startsWith('/') ? bare.slice(1) : [bare, `*/${bare}`];
  });
}

export async function filterFor(
  source: Located,
  options: { exclude?: (string | Buffer)[]; gitignore?: boolean; watch?: boolean },
): Promise<Filter> {
  const isExcluded = excluder([...(options.exclude ?? []), ...(options.watch ? EDITOR_FILES : [])]);
  const globs = globsOf(options.exclude ?? []);
  if (!options.gitignore) return { isExcluded, unwanted: () => globs };
  const git = await (await import('./git-ignore')).GitIgnore.of(source);
  return {
    isExcluded: (relative, isFolder) => isExcluded(relative, isFolder) || git.isIgnored(relative, isFolder),
    unwanted: () => [...globs, ...git.unwanted],
    enter: (folder, entries) => git.enter(folder, entries),
    git,
  };
}

/** A folder that has gone from the source has taken its .gitignore along, so there the target's copy is read. */
export async function filterForTarget(
  filter: Filter,
  target: Located,
  isInSource: (folder: string) => boolean,
): Promise<Filter> {
  const git = new (await import('./git-ignore')).GitIgnore(target);
  return {
    isExcluded: (relative, isFolder) =>
      filter.isExcluded(relative, isFolder) || git.isIgnored(relative, isFolder),
    unwanted: filter.unwanted,
    enter: async (folder, entries) => (isInSource(folder) ? undefined : git.enter(folder, entries)),
  };
}
