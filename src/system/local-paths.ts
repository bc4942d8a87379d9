// The file engine sees every disk as one tree, with slashes. Windows' drives hang from its top as they do in Windows'
// own SFTP server: C:\work is /C:/work. A share counts as a drive, so \\nas\public\work is /\\nas\public/work.
import { isUtf8 } from 'node:buffer';
import { win32 } from 'node:path';
import { fromKey, isAbsolutePath, isPlainName, joinPath, pathKey } from '../base/byte-path';
import { isWindows } from './platform';

/** Windows reads these as a separator, a hidden stream, a pattern or a device, or drops the end of the name. */
const FORBIDDEN = /[\0-\x1f<>:"\\|?*]|[. ]$|^(con|prn|aux|nul|(com|lpt)[\d¹²³]|conin\$|conout\$) *(\.|$)/i;
const DRIVE = /^([a-z]:|\\\\[^\\]+\\[^\\]+)$/i;

/** cmd and PowerShell pass `*.txt` on as it is. */
export const shellExpandsPatterns = !isWindows;

/** Whether a file here can have that name, which is as `pathKey` gives it. */
export const isLocalName = (name: string): boolean => (isWindows ? isWindowsName(name) : isPlainName(name));

/** The same for a file on Windows, here or on a server. */
export function isWindowsName(name: string): boolean {
  const bytes = fromKey(name);
  return isPlainName(name) && isUtf8(bytes) && !FORBIDDEN.test(bytes.toString());
}

/** Whether no name on that way means anything special here. */
export const isLocalWay = (path: Buffer): boolean =>
  !isWindows ||
  pathKey(path)
    .split('/')
    .every((name) => !isPlainName(name) || isLocalName(name));

/** The top of the tree, where that is no folder of any disk. */
export const isListOfDrives = (path: Buffer): boolean => isWindows && /^[/.]+$/.test(pathKey(path));

/** A colon in such an argument does not follow a host. */
export const startsWithDrive = (text: string): boolean => isWindows && /^(\/?[a-z]:|\.{0,2}\\)/i.test(text);

/** An absolute path, and not that of a share: looking at one would send its server the user's credentials. */
export const isOnThisMachine = (native: string): boolean => (isWindows ? /^[a-z]:\\/i : /^\//).test(native);

export const withSlashes = (typed: string): string => (isWindows ? typed.replaceAll('\\', '/') : typed);

/** The glob for a path that was typed. Windows has no brackets in its patterns, and its `*.*` matches a name with no dot too. */
export const asGlob = (typed: string): string =>
  isWindows
    ? withSlashes(typed)
        .replaceAll('[', '\\[')
        .replace(/(?<=^|\/)\*\.\*$/, '*')
    : typed;

/** Whether a pattern's letter case counts. */
export const foldForPattern = (text: string): string => (isWindows ? text.toLowerCase() : text);

/** A path of the tree as people and other programs here write it. */
export function nativeText(path: Buffer): string {
  const text = path.toString();
  if (!isWindows || !text.startsWith('/')) return text;
  return text.replace(/^\/([^/]+)\/?/, '$1/').replaceAll('/', '\\');
}

/** For node:fs, where the path is only looked at. On Windows it is text, to which Node adds the prefix that allows long paths. */
export const uncheckedPath = (path: Buffer): Buffer | string => (isWindows ? nativeText(path) : path);

/** The same for any use. It throws for a name that would mean something else here. */
export function nativePath(path: Buffer): Buffer | string {
  if (!isWindows) return path;
  const [, drive = '', rest = ''] = pathKey(path).match(/^\/([^/]*)(.*)$/s) ?? [];
  if (!DRIVE.test(drive)) throw Object.assign(new Error('it is on no drive'), { code: 'ENOENT' });
  if (!isLocalWay(fromKey(rest))) throw new Error('Windows does not allow that name');
  return nativeText(path);
}

/** The path in the tree of an absolute one that the system has given. One of the tree stays as it is. */
export function treePath(native: Buffer | string): Buffer {
  if (!isWindows) return Buffer.from(native);
  const text = withSlashes(native.toString())
    .replace(/^\/\/\?\/UNC\//i, '//')
    .replace(/^\/\/[?.]\/(?=[a-z]:)/i, '')
    .replace(/^\/{2,3}([^/]+)\/([^/]+)/, '/\\\\$1\\$2')
    .replace(/^\/?([a-z]):(\/$)?/i, (_, letter: string) => `/${letter.toUpperCase()}:`);
  return Buffer.from(text);
}

/** The path in the tree of one that was typed, where a relative one starts at `from`. */
export function resolveTyped(typed: Buffer, from: Buffer): Buffer {
  if (!isWindows) return isAbsolutePath(typed) ? typed : joinPath(from, typed);
  const text = withSlashes(typed.toString());
  if (pathKey(typed) === '/' || /^(\/\/|\/[a-z]:|[a-z]:\/)/i.test(text)) return treePath(text);
  // These lack a drive or a folder, and Windows fills in the present one.
  if (/^(\/|[a-z]:)/i.test(text))
    return treePath(win32.resolve(nativeText(from), text) + (/[^/]\/$/.test(text) ? '/' : ''));
  return joinPath(from, text);
}

/** A link's content, as the tree would have it. */
export const fromNativeLink = (content: Buffer): Buffer => (isWindows ? treePath(content) : content);

/** Making a link on Windows looks at where it leads. For a share, that would send it the user's credentials. */
export function toNativeLink(content: Buffer): Buffer | string {
  if (!isWindows) return content;
  if (isAbsolutePath(content) || !isLocalWay(content))
    throw new Error('what it leads to has no meaning on Windows');
  return content.toString();
}
