// Deciding where each thing goes at the target, and making sure that it is within the target.
import { isAbsolutePath, isInside, joinPath, parentOf } from '../../base/byte-path';
import { errorCode } from '../../base/errors';
import { FileError, type FileSystem, type Stats, unlessRefused } from '../file-system';

const MAX_LINKS = 40;

export interface Place {
  path: Buffer;
  existing: Stats | undefined;
}

/**
 * What a write to `path` would reach, through any symlinks. With `within`, a link that leads out of that
 * folder is refused: a server that chooses the names may have made the link too, in an earlier download.
 */
export async function placeAt(fs: FileSystem, path: Buffer, within?: Buffer): Promise<Place> {
  let current = path;
  for (let links = 0; links <= MAX_LINKS; links++) {
    // Drop boxes refuse to say what they hold, and still take files.
    const existing = await fs.lstat(current).catch(unlessRefused);
    if (existing?.kind !== 'link') {
      if (links > 0 && within) await checkWithin(fs, existing ? current : parentOf(current), within, path);
      return { path: current, existing };
    }
    // A link to a device or a pipe, such as /dev/stdout, may have no path that could be followed by hand.
    const reached = within ? undefined : await fs.stat(current).catch(unlessRefused);
    if (reached?.kind === 'other') return { path: current, existing: reached };
    const next = await fs.readlink(current);
    current = isAbsolutePath(next) ? next : joinPath(parentOf(current), next);
  }
  throw new FileError('write', fs.describe(path), 'too many levels of symbolic links');
}

async function checkWithin(fs: FileSystem, reached: Buffer, folder: Buffer, link: Buffer): Promise<void> {
  const [real, root] = await Promise.all([fs.realpath(reached), fs.realpath(folder)]);
  if (!isInside(real, root))
    throw new FileError('write', fs.describe(link), 'it is a link that leads outside the target');
}

/** Makes sure that there is a folder. Resolves to true if it had to be made, and so is empty. */
export async function ensureFolder(
  fs: FileSystem,
  path: Buffer,
  mode: number,
  within?: Buffer,
): Promise<boolean> {
  let refusal: unknown;
  try {
    // The owner must be able to fill it, whatever its source's mode is.
    await fs.makeFolder(path, (mode & 0o777) | 0o700);
    return true;
  } catch (error) {
    refusal = unlessRefused(error) ?? error;
  }
  const { existing } = await placeAt(fs, path, within);
  if (existing?.kind === 'folder') return false;
  if (!existing && errorCode(refusal) !== 'EEXIST') throw refusal;
  throw new FileError('make the folder', fs.describe(path), 'something else has that name');
}
