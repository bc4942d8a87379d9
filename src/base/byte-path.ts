// Paths are bytes: a name need not be UTF-8, and must come back exactly as it was listed. Latin-1 maps
// each byte to one character, which lets node:path, Maps and JSON work on them without loss.
import { posix } from 'node:path';

/** A path as a Latin-1 string, one character for each byte. `fromKey` is the inverse. */
export const pathKey = (path: Buffer): string => path.toString('latin1');
/** Like `pathKey`, without trailing slashes, so that `a` and `a/` give the same key. */
export const folderKey = (folder: Buffer): string => pathKey(folder).replace(/(?<=[^/])\/+$/, '');
export const fromKey = (key: string): Buffer => Buffer.from(key, 'latin1');

const SLASH = 0x2f;

/** `..` is left for the file system to resolve, since what it means depends on symlinks. */
export function joinPath(folder: Buffer, name: Buffer | string): Buffer {
  const tail = typeof name === 'string' ? Buffer.from(name) : name;
  if (tail.length === 0) return folder;
  const start = folder[folder.length - 1] === SLASH ? folder.length : folder.length + 1;
  const path = Buffer.allocUnsafe(start + tail.length);
  path.set(folder);
  path[start - 1] = SLASH;
  path.set(tail, start);
  return path;
}

export const parentOf = (path: Buffer): Buffer => fromKey(posix.dirname(pathKey(path)));
export const nameOf = (path: Buffer): Buffer => fromKey(posix.basename(pathKey(path)));
export const isAbsolutePath = (path: Buffer): boolean => path[0] === SLASH;
/** A Windows server spells C:\data as /C:/data. */
export const isOnDrive = (path: Buffer): boolean => /^\/[a-z]:/i.test(pathKey(path));

export function normalizePath(path: Buffer): Buffer {
  return fromKey(posix.normalize(pathKey(path)).replace(/(.)\/$/s, '$1'));
}

/**
 * Whether `path` is `folder` or is under it. This compares text, so both must have their symlinks resolved.
 */
export function isInside(path: Buffer, folder: Buffer): boolean {
  return `${pathKey(path)}/`.startsWith(pathKey(folder).replace(/\/?$/, '/'));
}

const LEADS_ELSEWHERE = /^\.{0,2}$|[/\0]/;

/** Whether a name is one ordinary path component: not empty, `.` or `..`, and with no slash or NUL. */
export const isPlainName = (name: Buffer | string): boolean =>
  !LEADS_ELSEWHERE.test(typeof name === 'string' ? name : pathKey(name));
