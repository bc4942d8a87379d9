// Finds out what is at a path: present, absent or unknown. A failure to find out is never reported as
// "absent".
import { randomBytes } from 'node:crypto';
import { allEnded } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { groupBy, zip } from '../../base/lists';
import {
  asRefusal,
  FileError,
  isDenied,
  isMissing,
  type Reader,
  retryOnce,
  type Stats,
  unlessRefused,
} from '../file-system';
import { fallBackToRequests } from '../helper/standing-in';
import { foldName } from '../name-folding';
import {
  ABSENT,
  FolderContents,
  type Listing,
  type Look,
  lookOf,
  statsOrThrow,
  type Unknown,
} from './results';

const MAX_LINKS = 40;

export async function look(fs: Reader, paths: Buffer[]): Promise<Look[]> {
  if (paths.length === 0) return [];
  const answer = fs.helper?.isWorthAsking(paths.length) ? await fs.helper.look(paths) : undefined;
  const wasDenied = (seen: Look): boolean => seen.state === 'unknown' && isDenied(seen.cause);
  return fallBackToRequests(paths, answer, wasDenied, (rest) => lookByRequests(fs, rest));
}

export async function lookAt(fs: Reader, path: Buffer): Promise<Look> {
  return (await lookByRequests(fs, [path]))[0] as Look;
}

/**
 * The stats of a path, without following a symlink. Undefined if it is known to be absent; throws if that
 * cannot be told.
 */
export const lookUp = (fs: Reader, path: Buffer): Promise<Stats | undefined> =>
  lookAt(fs, path).then(statsOrThrow);

function lstat(fs: Reader, path: Buffer): Promise<Look> {
  return retryOnce(() => fs.lstat(path)).then(lookOf, (error: unknown) =>
    isMissing(error) ? ABSENT : { state: 'unknown', cause: asRefusal(error) },
  );
}

export async function lookByRequests(fs: Reader, paths: Buffer[]): Promise<Look[]> {
  const looks = await allEnded(paths.map((path) => lstat(fs, path)));
  if (looks.every(({ state }) => state !== 'unknown')) return looks;
  const refused = zip(paths, looks).flatMap(([path, seen], index) =>
    seen.state === 'unknown' && fs.paths.isPlainName(fs.paths.name(path)) ? { path, seen, index } : [],
  );
  const byFolder = groupBy(refused, ({ path }) => pathKey(fs.paths.parent(path)));
  await allEnded(
    [...byFolder.values()].map(async (group) => {
      const listing = await listingInsteadOfStat(fs, fs.paths.parent(group[0]?.path as Buffer));
      for (const { path, seen, index } of group) looks[index] = await findIn(listing, fs, path, seen);
    }),
  );
  return looks;
}

/**
 * Lists a folder to find out about paths in it whose lstat failed, since some servers refuse to stat a
 * missing path, or any path. It first tries lstat on a made-up name. If that gets a definite answer, lstat
 * works here, so the failure was about the entry itself, such as a dead mount. OpenSSH omits such entries
 * from listings too, so the result is then 'proves nothing'.
 */
async function listingInsteadOfStat(
  fs: Reader,
  folder: Buffer,
): Promise<Listing | 'absent' | 'proves nothing'> {
  const madeUp = fs.paths.join(folder, `.sshdeck-${randomBytes(8).toString('hex')}`);
  if ((await lstat(fs, madeUp)).state !== 'unknown') return 'proves nothing';
  const listing = await listByRequests(fs, folder);
  if (listing.state === 'present') return listing;
  return isMissing(listing.cause) || (await lookAt(fs, folder)).state === 'absent' ? 'absent' : listing;
}

async function findIn(
  listing: Awaited<ReturnType<typeof listingInsteadOfStat>>,
  fs: Reader,
  path: Buffer,
  refusal: Unknown,
): Promise<Look> {
  if (listing === 'absent') return ABSENT;
  if (listing === 'proves nothing') return { ...refusal, isOfEntry: true };
  if (listing.state === 'unknown') return refusal;
  const name = fs.paths.name(path);
  if (listing.unknown.some((entry) => entry.name === name)) return refusal;
  const stats = listing.entries.get(name);
  const [other] = stats ? [] : spellingsIn(listing, name);
  if (other === undefined) return lookOf(stats);
  // The listing has a name that differs only in case or the like, which may be the same entry. If lstat works
  // for that name though it failed for ours, they are different, and ours is absent.
  const ofOther = await lstat(fs, fs.paths.join(fs.paths.parent(path), other));
  return ofOther.state === 'present' ? ABSENT : refusal;
}

const foldedNames = new WeakMap<object, Map<string, string[]>>();

/** The names in a folder that some file system would treat as equal to `name`. See `foldName`. */
export function spellingsIn({ entries }: Pick<FolderContents, 'entries'>, name: string): string[] {
  const index = foldedNames.get(entries) ?? groupBy(entries.keys(), foldName);
  foldedNames.set(entries, index);
  return index.get(foldName(name)) ?? [];
}

export async function listByRequests(fs: Reader, folder: Buffer): Promise<Listing> {
  const contents = new FolderContents(fs, folder);
  try {
    for await (const batch of fs.list(folder, (name, { cause }) => contents.addUnknown(name, cause)))
      for (const { name, kind, size, mode, mtime, atime, uid, gid, hasHoles } of batch)
        contents.add(pathKey(name), { kind, size, mode, mtime, atime, uid, gid, hasHoles });
    return contents;
  } catch (error) {
    return { state: 'unknown', cause: asRefusal(error) };
  }
}

/** Like `lookUp`, but follows a symlink at the end of the path. */
export async function lookThrough(fs: Reader, path: Buffer): Promise<Stats | undefined> {
  const found = await fs.stat(path).catch(asRefusal);
  if (!(found instanceof FileError)) return found;
  if (isMissing(found)) return undefined;
  const existing = await lookUp(fs, path);
  return existing?.kind === 'link' ? (await followLink(fs, path)).existing : existing;
}

/**
 * Follows a chain of symlinks, and returns the path that a write to `link` would reach, with its stats if it
 * exists, and the symlinks on the way. With `confinedTo`, it throws if that path is outside the folder: a
 * hostile server that chooses the names may have planted the symlink in an earlier download.
 */
export async function followLink(
  fs: Reader,
  link: Buffer,
  confinedTo?: Buffer,
): Promise<{ path: Buffer; existing: Stats | undefined; links: Buffer[] }> {
  const { paths } = fs;
  let path = link;
  const links: Buffer[] = [];
  while (links.length < MAX_LINKS) {
    links.push(path);
    // If the symlink leads to a device or a pipe, return the symlink's own path. Its target may not be a real
    // path: /dev/stdout can lead to `pipe:[123]`.
    const reached = confinedTo ? undefined : await fs.stat(path).catch(unlessRefused);
    if (reached?.kind === 'other') return { path, existing: reached, links };
    path = paths.follow(paths.parent(path), await fs.readlink(path));
    const existing = await lookUp(fs, path);
    if (existing?.kind === 'link') continue;
    if (confinedTo) {
      const [real, root] = await Promise.all([
        fs.realpath(existing ? path : paths.parent(path)),
        fs.realpath(confinedTo),
      ]);
      if (paths.relative(root, real) === undefined)
        throw new FileError('write', fs.describe(link), 'it is a link that leads outside the target');
    }
    return { path, existing, links };
  }
  const loop = Object.assign(new Error('too many levels of symbolic links'), { code: 'ELOOP' });
  throw new FileError('write', fs.describe(link), loop);
}

/** realpath, or the path unchanged if the server refuses, as an upload-only drop box may. */
export const realPathOf = async (fs: Reader, path: Buffer): Promise<Buffer> =>
  (await retryOnce(() => fs.realpath(path)).catch(unlessRefused)) ?? path;
