// Converts between native paths and "tree paths". The file engine sees the local machine as one tree with
// forward slashes. Windows' drives are folders at its root, as in Windows' own SFTP server: C:\work is
// /C:/work. A network share counts as a drive, so \\nas\public\work is /\\nas\public/work. On other systems
// the two forms are the same.
import { isUtf8 } from 'node:buffer';
import { win32 } from 'node:path';
import { fromKey, isAbsolutePath, isPlainName, joinPath, pathKey } from '../base/byte-path';
import { isWindows } from './platform';

/**
 * Names that Windows would read as a separator, an alternate data stream, a wildcard or a device, or would
 * trim.
 */
const FORBIDDEN = /[\0-\x1f<>:"\\|?*]|[. ]$|^(con|prn|aux|nul|(com|lpt)[\d¹²³]|conin\$|conout\$) *(\.|$)/i;
const DRIVE = /^([a-z]:|\\\\[^\\]+\\[^\\]+)$/i;

/** Whether the user's shell expands globs. cmd and PowerShell pass `*.txt` on unexpanded. */
export const shellExpandsPatterns = !isWindows;

/** Whether a file on this machine can have this name. `name` is Latin-1, as from `pathKey`. */
export const isLocalName = (name: string): boolean => (isWindows ? isWindowsName(name) : isPlainName(name));

/**
 * Whether a file on Windows, local or on a server, can have this name. `name` is Latin-1, as from `pathKey`.
 */
export function isWindowsName(name: string): boolean {
  const bytes = fromKey(name);
  return isPlainName(name) && isUtf8(bytes) && !FORBIDDEN.test(bytes.toString());
}

/** Whether every component of the path, other than `.` and `..`, is a legal file name on this machine. */
export const hasOnlyLocalNames = (path: Buffer): boolean =>
  !isWindows ||
  pathKey(path)
    .split('/')
    .every((name) => !isPlainName(name) || isLocalName(name));

/**
 * Whether the path is the root of the tree on Windows, which is not a real folder and only lists the drives.
 */
export const isListOfDrives = (path: Buffer): boolean => isWindows && /^[/.]+$/.test(pathKey(path));

/**
 * Whether an argument is a Windows path such as `C:\x` or `.\x`, so that a colon in it does not mean
 * `host:path`.
 */
export const startsWithDrive = (text: string): boolean => isWindows && /^(\/?[a-z]:|\.{0,2}\\)/i.test(text);

/**
 * Whether a native path is absolute and not on a network share. Accessing a share would send its server the
 * user's credentials.
 */
export const isOnThisMachine = (native: string): boolean => (isWindows ? /^[a-z]:\\/i : /^\//).test(native);

export const withSlashes = (typed: string): string => (isWindows ? typed.replaceAll('\\', '/') : typed);

/**
 * Turns a typed path into a glob. Windows patterns have no `[...]`, and their `*.*` also matches names with
 * no dot.
 */
export const asGlob = (typed: string): string =>
  isWindows
    ? withSlashes(typed)
        .replaceAll('[', '\\[')
        .replace(/(?<=^|\/)\*\.\*$/, '*')
    : typed;

/** Lower-cases text for glob matching on Windows, where case is ignored. Elsewhere the text is unchanged. */
export const foldForPattern = (text: string): string => (isWindows ? text.toLowerCase() : text);

/** Converts a tree path to native text, as users and other programs write it. */
export function nativeText(path: Buffer): string {
  const text = path.toString();
  if (!isWindows || !text.startsWith('/')) return text;
  return text.replace(/^\/([^/]+)\/?/, '$1/').replaceAll('/', '\\');
}

/**
 * Converts a tree path for node:fs without validating it, so use it only for calls that read. On Windows the
 * result is a string, to which Node adds the prefix that allows long paths.
 */
export const uncheckedPath = (path: Buffer): Buffer | string => (isWindows ? nativeText(path) : path);

/**
 * Converts a tree path for any node:fs call. Throws if Windows would take one of its names to mean something
 * else.
 */
export function nativePath(path: Buffer): Buffer | string {
  if (!isWindows) return path;
  const [, drive = '', rest = ''] = pathKey(path).match(/^\/([^/]*)(.*)$/s) ?? [];
  if (!DRIVE.test(drive)) throw Object.assign(new Error('it is on no drive'), { code: 'ENOENT' });
  if (!hasOnlyLocalNames(fromKey(rest))) throw new Error('Windows does not allow that name');
  return nativeText(path);
}

/** Converts an absolute native path to a tree path. A tree path is returned unchanged. */
export function treePath(native: Buffer | string): Buffer {
  if (!isWindows) return Buffer.from(native);
  const text = withSlashes(native.toString())
    .replace(/^\/\/\?\/UNC\//i, '//')
    .replace(/^\/\/[?.]\/(?=[a-z]:)/i, '')
    .replace(/^\/{2,3}([^/]+)\/([^/]+)/, '/\\\\$1\\$2')
    .replace(/^\/?([a-z]):(\/$)?/i, (_, letter: string) => `/${letter.toUpperCase()}:`);
  return Buffer.from(text);
}

/** Converts a path that the user typed to a tree path. A relative path is resolved against `from`. */
export function resolveTyped(typed: Buffer, from: Buffer): Buffer {
  if (!isWindows) return isAbsolutePath(typed) ? typed : joinPath(from, typed);
  const text = withSlashes(typed.toString());
  if (pathKey(typed) === '/' || /^(\/\/|\/[a-z]:|[a-z]:\/)/i.test(text)) return treePath(text);
  // `\work` lacks a drive and `C:work` lacks a folder, so let Windows' rules fill in the current one.
  if (/^(\/|[a-z]:)/i.test(text))
    return treePath(win32.resolve(nativeText(from), text) + (/[^/]\/$/.test(text) ? '/' : ''));
  return joinPath(from, text);
}

/** Converts a symlink's target from its native form to a tree path. */
export const fromNativeLink = (content: Buffer): Buffer => (isWindows ? treePath(content) : content);

/**
 * Converts a symlink's target to its native form. On Windows it throws for an absolute target or an illegal
 * name: creating a symlink there accesses the target, which for a share would send it the user's credentials.
 */
export function toNativeLink(content: Buffer): Buffer | string {
  if (!isWindows) return content;
  if (isAbsolutePath(content) || !hasOnlyLocalNames(content))
    throw new Error('what it leads to has no meaning on Windows');
  return content.toString();
}
