// The model's paths, as bytes and with either separator.
import { POSIX_PATHS } from '../../../src/files/paths';

export const key = (path) => path.toString('latin1');
export const bytes = (text) => Buffer.from(text, 'latin1');
export const swap = (path) => bytes(key(path).replace(/[/\\]/g, (slash) => (slash === '/' ? '\\' : '/')));

/** Any path that the engine cuts or joins by itself comes out wrong with these. */
export const BACKSLASH_PATHS = {
  join: (folder, relative) => swap(POSIX_PATHS.join(swap(folder), relative)),
  parent: (path) => swap(POSIX_PATHS.parent(swap(path))),
  name: (path) => POSIX_PATHS.name(swap(path)),
  split: (path) => POSIX_PATHS.split(swap(path)),
  relative: (folder, path) => POSIX_PATHS.relative(swap(folder), swap(path)),
  follow: (folder, content) => swap(POSIX_PATHS.follow(swap(folder), content)),
  isPlainName: POSIX_PATHS.isPlainName,
  endsWithSeparator: (path) => POSIX_PATHS.endsWithSeparator(swap(path)),
};
