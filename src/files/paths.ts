// Each file system cuts and joins its own paths. A path from the top of a tree is a string with a slash
// between names, whatever the file system's separator is. Names are as `pathKey` gives them.
import { posix } from 'node:path';
import { fromKey, isAbsolutePath, isPlainName, joinPath, parentOf, pathKey } from '../base/byte-path';
import { isLocalName, isWindowsName } from '../system/local-paths';

export interface Paths {
  join(folder: Buffer, relative: string): Buffer;
  parent(path: Buffer): Buffer;
  name(path: Buffer): string;
  /** The names on the way from the root. */
  split(path: Buffer): string[];
  /** The way down from a folder to a path, which is empty for the folder itself. Undefined if it lies elsewhere. */
  relative(folder: Buffer, path: Buffer): string | undefined;
  /** Where a link with this content leads, from the folder that holds it. */
  follow(folder: Buffer, content: Buffer): Buffer;
  /** Whether a name is allowed, and stays in a folder that it is joined to. */
  isPlainName(name: string): boolean;
  endsWithSeparator(path: Buffer): boolean;
}

/** The paths of an SFTP server. */
export const POSIX_PATHS: Paths = {
  join: (folder, relative) => joinPath(folder, fromKey(relative)),
  parent: parentOf,
  name: (path) => posix.basename(pathKey(path)),
  split: (path) => pathKey(path).split('/').filter(Boolean),
  relative(folder, path) {
    const start = pathKey(folder).replace(/\/*$/, '/');
    const whole = pathKey(path).replace(/\/*$/, '/');
    return whole.startsWith(start) ? whole.slice(start.length, -1) : undefined;
  },
  follow: (folder, content) => (isAbsolutePath(content) ? content : joinPath(folder, content)),
  isPlainName,
  endsWithSeparator: (path) => pathKey(path).endsWith('/'),
};

export const WINDOWS_SERVER_PATHS: Paths = { ...POSIX_PATHS, isPlainName: isWindowsName };
export const LOCAL_PATHS: Paths = { ...POSIX_PATHS, isPlainName: isLocalName };

export const joinRelative = (folder: string, name: string): string =>
  folder && name ? `${folder}/${name}` : folder || name;

/** Empty for a name at the top. */
export const parentOfRelative = (relative: string): string =>
  relative.slice(0, Math.max(0, relative.lastIndexOf('/')));

/** `a` and `a/b`, for `a/b/c`. */
export function ancestorsOf(relative: string): string[] {
  const ancestors: string[] = [];
  for (let at = relative.indexOf('/'); at >= 0; at = relative.indexOf('/', at + 1))
    ancestors.push(relative.slice(0, at));
  return ancestors;
}

/** The items in groups of equal depth, the shallowest first. */
export function byDepth<T>(items: Iterable<T>, namesOf: (item: T) => string[]): T[][] {
  const levels: T[][] = [];
  for (const item of items) {
    const depth = namesOf(item).length;
    levels[depth] ??= [];
    levels[depth].push(item);
  }
  return levels.filter(Boolean);
}
