// Path operations, which each file system provides for its own paths. Absolute paths are Buffers. Relative
// paths and names are Latin-1 strings, as from `pathKey`, with forward slashes on every system.
import { posix } from 'node:path';
import { fromKey, isAbsolutePath, isPlainName, joinPath, parentOf, pathKey } from '../base/byte-path';
import { isLocalName, isWindowsName } from '../system/local-paths';

export interface PathSyntax {
  join(folder: Buffer, relative: string): Buffer;
  parent(path: Buffer): Buffer;
  name(path: Buffer): string;
  /** The path's components. */
  split(path: Buffer): string[];
  /**
   * The path relative to `folder`: empty for the folder itself, and undefined if the path is not inside it.
   */
  relative(folder: Buffer, path: Buffer): string | undefined;
  /** The path that a symlink in `folder` points to, given the symlink's target as `content`. */
  follow(folder: Buffer, content: Buffer): Buffer;
  /**
   * Whether a name is legal on this file system, and is one component: not empty, `.` or `..`, and with no
   * separator.
   */
  isPlainName(name: string): boolean;
  endsWithSeparator(path: Buffer): boolean;
}

/** The paths of an SFTP server. */
export const POSIX_PATHS: PathSyntax = {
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

export const WINDOWS_SERVER_PATHS: PathSyntax = { ...POSIX_PATHS, isPlainName: isWindowsName };
export const LOCAL_PATHS: PathSyntax = { ...POSIX_PATHS, isPlainName: isLocalName };

export const joinRelative = (folder: string, name: string): string =>
  folder && name ? `${folder}/${name}` : folder || name;

/** The parent of a relative path. Empty if the path has only one component. */
export const parentOfRelative = (relative: string): string =>
  relative.slice(0, Math.max(0, relative.lastIndexOf('/')));

/** `a` and `a/b`, for `a/b/c`. */
export function ancestorsOf(relative: string): string[] {
  const ancestors: string[] = [];
  for (let at = relative.indexOf('/'); at >= 0; at = relative.indexOf('/', at + 1))
    ancestors.push(relative.slice(0, at));
  return ancestors;
}

/** Groups items by the number of components in their paths, the shallowest group first. */
export function byDepth<T>(items: Iterable<T>, namesOf: (item: T) => string[]): T[][] {
  const levels: T[][] = [];
  for (const item of items) {
    const depth = namesOf(item).length;
    levels[depth] ??= [];
    levels[depth].push(item);
  }
  return levels.filter(Boolean);
}
