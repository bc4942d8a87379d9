// Finding out what is at a path, without ever taking "it cannot be told" for "nothing is there".
import {
  isAbsolutePath,
  isInside,
  isPlainName,
  joinPath,
  nameOf,
  parentOf,
  pathKey,
} from '../../base/byte-path';
import { errorCode } from '../../base/errors';
import {
  asRefusal,
  type Entry,
  FileError,
  type FileSystem,
  listAll,
  type Stats,
  unlessRefused,
} from '../file-system';
import { foldName } from '../name-folding';

const MAX_LINKS = 40;
const LISTING_MILLISECONDS = 1000;

export interface Place {
  path: Buffer;
  existing: Stats | undefined;
}

/** A folder's entries, by `foldName`. */
export type FolderIndex = Map<string, Entry[]>;

export const isMissing = (error: unknown): boolean => /^(ENOENT|ENOTDIR)$/.test(errorCode(error) ?? '');

export async function readListing(fs: FileSystem, folder: Buffer): Promise<FolderIndex> {
  const listing: FolderIndex = new Map();
  for (const entry of await listAll(fs, folder)) {
    const key = foldName(pathKey(entry.name));
    listing.set(key, [...(listing.get(key) ?? []), entry]);
  }
  return listing;
}

export const entriesLike = (listing: FolderIndex, name: Buffer): Entry[] =>
  listing.get(foldName(pathKey(name))) ?? [];

/** For many look-ups at once, which would otherwise list one folder for each of its names. */
export function recentListings(fs: FileSystem): (folder: Buffer) => Promise<FolderIndex> {
  const listings = new Map<string, Promise<FolderIndex>>();
  return (folder) => {
    const key = pathKey(folder);
    const known = listings.get(key);
    if (known) return known;
    const listing = readListing(fs, folder);
    const forget = (): void => void listings.delete(key);
    listings.set(key, listing);
    listing.then(() => setTimeout(forget, LISTING_MILLISECONDS).unref(), forget);
    return listing;
  };
}

/**
 * What is at a path, with no link followed. Undefined means that it is known to be absent; if that cannot be
 * known, this throws. Some servers answer a vague failure for a missing path, and then its folder is listed.
 */
export async function lookUp(
  fs: FileSystem,
  path: Buffer,
  list = (folder: Buffer): Promise<FolderIndex> => readListing(fs, folder),
): Promise<Stats | undefined> {
  const found = await fs.lstat(path).catch(asRefusal);
  if (!(found instanceof FileError)) return found;
  if (isMissing(found)) return undefined;
  const [folder, name] = [parentOf(path), nameOf(path)];
  if (!isPlainName(name)) throw found;
  const listing = await list(folder).catch(asRefusal);
  if (listing instanceof FileError) {
    if (isMissing(listing) || !(await lookUp(fs, folder).catch(asRefusal))) return undefined;
    throw found;
  }
  const alike = entriesLike(listing, name);
  const exact = alike.find((entry) => entry.name.equals(name));
  if (exact || !alike[0]) return exact;
  // The name may be another spelling of that entry, unless this server answers for the one and not the other.
  await fs.lstat(joinPath(folder, alike[0].name));
  return fs.lstat(path).catch(unlessRefused);
}

/** Like `lookUp`, through a link at the end of the path. */
export async function lookThrough(fs: FileSystem, path: Buffer): Promise<Stats | undefined> {
  const found = await fs.stat(path).catch(asRefusal);
  if (!(found instanceof FileError)) return found;
  if (isMissing(found)) return undefined;
  const existing = await lookUp(fs, path);
  return existing?.kind === 'link' ? (await followLink(fs, path)).existing : existing;
}

/**
 * What a write to a link would reach. With `confinedTo`, a link that leads out of that folder is refused: a
 * server that chooses the names may have made the link too, in an earlier download.
 */
export async function followLink(fs: FileSystem, link: Buffer, confinedTo?: Buffer): Promise<Place> {
  let path = link;
  for (let links = 0; links < MAX_LINKS; links++) {
    // A link to a device or a pipe may have no path that could be followed by hand.
    const reached = confinedTo ? undefined : await fs.stat(path).catch(unlessRefused);
    if (reached?.kind === 'other') return { path, existing: reached };
    const next = await fs.readlink(path);
    path = isAbsolutePath(next) ? next : joinPath(parentOf(path), next);
    const existing = await lookUp(fs, path);
    if (existing?.kind === 'link') continue;
    if (confinedTo) {
      const [real, root] = await Promise.all([
        fs.realpath(existing ? path : parentOf(path)),
        fs.realpath(confinedTo),
      ]);
      if (!isInside(real, root))
        throw new FileError('write', fs.describe(link), 'it is a link that leads outside the target');
    }
    return { path, existing };
  }
  throw new FileError('write', fs.describe(link), 'too many levels of symbolic links');
}

/** Undefined where the server will not say, as a drop box may not. */
export const realPathOf = (fs: FileSystem, path: Buffer): Promise<Buffer | undefined> =>
  retryOnce(() => fs.realpath(path)).catch(unlessRefused);

/** Asks again after a failure with no stated cause, so that a passing one is not taken for the server's way. */
export function retryOnce<T>(request: () => Promise<T>): Promise<T> {
  return request().catch((error: unknown) =>
    errorCode(error) === 'EIO' ? request() : Promise.reject(error),
  );
}
