// What has changed in a folder of this machine. Paths are from its top, as `pathKey` gives them.
import { readdir } from 'node:fs/promises';
import { join, posix, relative as relativePath, sep } from 'node:path';
import { watch } from 'chokidar';
import { mapLimited } from '../../base/async';
import { fromKey, joinPath, pathKey } from '../../base/byte-path';
import { errorCode, ignore, reason } from '../../base/errors';
import { foldName } from '../name-folding';
import { parsePartialName } from '../partial-name';
import { IGNORE_FILE, type IsExcluded } from '../sync/excludes';
import { ancestorsOf } from '../tree';

/** What Node puts in a name for bytes that are not UTF-8. */
const REPLACEMENT = '\ufffd';

export interface ChangeHooks {
  onChange(relative: string): void;
  /** A folder has been come across, on the disk with that number. Parents come first. */
  onFolder(relative: string, disk: number): void;
  /** Some changes will not be noticed. */
  onBlind(why: string): void;
}

/** Resolves, once all of the folder is being watched, to the way to stop. */
export async function watchChanges(
  root: Buffer,
  isExcluded: IsExcluded,
  hooks: ChangeHooks,
): Promise<() => Promise<void>> {
  const top = root.toString();
  const keyOf = (path: string): string => pathKey(Buffer.from(relativePath(top, path).replaceAll(sep, '/')));
  const isOutside = (key: string): boolean => /^\.\.(\/|$)/.test(key);
  const onPath = (path: string): void => {
    // A name that cannot be spelled stands for the folder that holds it.
    const key = keyOf(
      path.includes(REPLACEMENT) ? posix.dirname(path.slice(0, path.indexOf(REPLACEMENT) + 1)) : path,
    );
    const name = posix.basename(key);
    // A .gitignore may ignore itself, and still counts.
    const isUnwanted = key && name !== IGNORE_FILE && isExcluded(key, true) && isExcluded(key, false);
    if (!isOutside(key) && !parsePartialName(name) && !isUnwanted) hooks.onChange(key);
  };
  const watcher = watch(top, {
    ...{ ignoreInitial: true, followSymlinks: false, atomic: false, ignorePermissionErrors: true },
    ignored(path, stats) {
      const key = keyOf(path);
      if (path.includes(REPLACEMENT)) hooks.onBlind('some names are not UTF-8');
      if (!stats || isOutside(key)) return false;
      if (key !== '' && isExcluded(key, stats.isDirectory())) return true;
      if (stats.isDirectory()) hooks.onFolder(key, stats.dev);
      return false;
    },
  });
  watcher.on('all', (_, path) => onPath(path));
  // The library's own events come a little later, and say nothing of a new mode.
  watcher.on('raw', (_, name, details) => {
    const { watchedPath } = details as { watchedPath?: string };
    if (watchedPath && name) onPath(join(watchedPath, name));
  });
  watcher.on('error', (error) => {
    const isLimit = /^(ENOSPC|EMFILE)$/.test(errorCode(error) ?? '');
    hooks.onBlind(isLimit ? "the system's limit on watched folders has been reached" : reason(error));
  });
  await new Promise<void>((resolve) => watcher.once('ready', resolve));
  return () => watcher.close();
}

/**
 * The target may take `a` and `A` for one name, which only a comparison of the whole folder can sort out. So a path
 * that has such a twin in the source stands for its folder.
 */
export async function widenForTwins(root: Buffer, paths: string[]): Promise<string[]> {
  const spellings = new Map<string, string[]>();
  const folders = new Set(paths.flatMap((path) => ['', ...ancestorsOf(path)]));
  await mapLimited([...folders], 16, async (folder) => {
    for (const name of (await readdir(joinPath(root, fromKey(folder)), 'latin1').catch(ignore)) ?? []) {
      const key = `${folder}/${foldName(name)}`;
      spellings.set(key, [...(spellings.get(key) ?? []), name]);
    }
  });
  return paths.map((path) => {
    const names = path.split('/');
    const depth = names.findIndex((name, at) =>
      spellings.get(`${names.slice(0, at).join('/')}/${foldName(name)}`)?.some((other) => other !== name),
    );
    return depth < 0 ? path : names.slice(0, depth).join('/');
  });
}
