// Listing whole trees, many folders at a time.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { mapLimited } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { inGroupsOf } from '../../base/lists';
import { FileError, isDenied, type Listed, type Reader, type Stats } from '../file-system';
import { ifDone } from '../helper/answer';
import { joinRelative } from '../paths';
import type { Retry } from '../retry';
import { listByRequests } from './look';
import type { Listing, Listings } from './results';

export const MAX_DEPTH = 128;
const MAX_TREE_ENTRIES = 2_000_000;
const FOLDERS_IN_BATCH = 1024;
/** Each listing in progress holds one of the server's handles. */
const LISTINGS_AT_ONCE = 256;
/**
 * Without a helper, a batch ends once it has this many entries, which bounds the memory that a walk takes.
 */
const ENTRIES_IN_BATCH = 25_000;
const ENTRIES_BETWEEN_PAUSES = 512;

/** Lists at least the first of these folders. It may list the others, and their subfolders, too. */
export type ListFolders = (folders: Buffer[]) => Promise<Listings>;

/**
 * `unwanted` gives the names of folders that will not be asked for, so that a helper does not list them
 * ahead.
 */
export function listerOf(fs: Reader, retry: Retry, unwanted: () => string[] = () => []): ListFolders {
  return async (folders) => {
    const [first = Buffer.alloc(0)] = folders;
    // The helper is worth starting for any tree, because it reports unreadable entries, which OpenSSH's SFTP
    // omits.
    const helper = fs.helper?.isWorthAsking(Number.POSITIVE_INFINITY) ? fs.helper : undefined;
    const answer =
      helper &&
      (await retry(
        () => helper.list(folders, unwanted()),
        () => `list ${fs.describe(first)}`,
      ));
    const listings: Listings = ifDone(answer) ?? new Map();
    for (const [key, listing] of listings)
      if (listing.state === 'unknown' && isDenied(listing.cause)) listings.delete(key);
    if (listings.has(pathKey(first))) return listings;
    let count = 0;
    await mapLimited(folders, fs.isRemote ? LISTINGS_AT_ONCE : 16, async (folder) => {
      if (count > ENTRIES_IN_BATCH || listings.has(pathKey(folder))) return;
      const listing = await retry(
        () => listByRequests(fs, folder),
        () => `list ${fs.describe(folder)}`,
      );
      count += listing.state === 'present' ? listing.entries.size : 0;
      listings.set(pathKey(folder), listing);
    });
    return listings;
  };
}

/**
 * Walks trees, parents first. `visit` gets folders with their listings, and returns the subfolders to descend
 * into.
 */
export async function walk<Folder>(
  roots: Folder[],
  pathOf: (folder: Folder) => Buffer,
  list: ListFolders,
  visit: (listed: [Folder, Listing][]) => Promise<Folder[]>,
): Promise<void> {
  const waiting = [...roots];
  while (waiting.length > 0) {
    let level = waiting.splice(0, FOLDERS_IN_BATCH);
    const listings = await list(level.map(pathOf));
    while (level.length > 0) {
      const listed: [Folder, Listing][] = [];
      for (const folder of level) {
        const listing = listings.get(pathKey(pathOf(folder)));
        if (listing) listed.push([folder, listing]);
        else waiting.push(folder);
      }
      level = [];
      for (const group of inGroupsOf(FOLDERS_IN_BATCH, listed)) level = level.concat(await visit(group));
    }
    // Local disk calls may be blocking, so yield to the event loop for the network's sake.
    await nextTurn();
  }
}

export interface ScanOptions {
  signal: AbortSignal;
  retry?: Retry;
  /**
   * Filters entries. A rejected folder is not entered. `stats` is undefined for an entry that could not be
   * examined.
   */
  wanted?(relative: string, stats: Stats | undefined): boolean;
  unwanted?(): string[];
  /**
   * Called with each folder's entries before `wanted` is. If it throws, the folder counts as one that could
   * not be listed.
   */
  enter?(relative: string, entries: Map<string, Stats>): Promise<void>;
  /** Without this, anything that cannot be listed or examined fails the scan. */
  onUnknown?(error: FileError, relative: string): void;
}

/** Everything under a folder, parents first, keyed by relative path. Symlinks are not followed. */
export async function scanTree(fs: Reader, root: Buffer, options: ScanOptions): Promise<Map<string, Stats>> {
  const { signal, retry = (step) => step(), wanted = () => true, unwanted, enter } = options;
  const found = new Map<string, Stats>();
  const refuse = (why: string): Error => new FileError('scan', fs.describe(root), why);
  const noteUnknown = (error: unknown, relative: string): false => {
    if (!options.onUnknown || !(error instanceof FileError)) throw error;
    options.onUnknown(error, relative);
    return false;
  };
  const open = async ([folder, listing]: [string, Listing]): Promise<Map<string, Stats> | false> => {
    if (listing.state === 'unknown') return noteUnknown(listing.cause, folder);
    try {
      if (enter) await retry(() => enter(folder, listing.entries));
    } catch (error) {
      return noteUnknown(error, folder);
    }
    for (const { name, cause } of listing.unknown) {
      const relative = joinRelative(folder, name);
      if (wanted(relative, undefined)) noteUnknown(cause, relative);
    }
    return listing.entries;
  };
  let filtered = 0;
  const visit = async (listed: [string, Listing][]): Promise<string[]> => {
    signal.throwIfAborted();
    const contents = await mapLimited(listed, LISTINGS_AT_ONCE, open);
    const inner: string[] = [];
    for (const [index, [folder]] of listed.entries()) {
      if (folder.split('/').length > MAX_DEPTH) throw refuse(`it is over ${MAX_DEPTH} folders deep`);
      for (const [name, stats] of contents[index] || []) {
        // With thousands of ignore rules, one large folder takes long enough to hold up Ctrl-C.
        filtered++;
        if (filtered % ENTRIES_BETWEEN_PAUSES === 0) {
          await nextTurn();
          signal.throwIfAborted();
        }
        const relative = joinRelative(folder, name);
        if (!wanted(relative, stats)) continue;
        found.set(relative, stats);
        if (stats.kind === 'folder') inner.push(relative);
      }
    }
    if (found.size > MAX_TREE_ENTRIES) throw refuse(`it holds over ${MAX_TREE_ENTRIES} entries`);
    return inner;
  };
  await walk([''], (folder) => fs.paths.join(root, folder), listerOf(fs, retry, unwanted), visit);
  return found;
}

/** `top` and, if it is a folder, everything under it, parents first. */
export async function listTree(fs: Reader, top: Listed, signal: AbortSignal): Promise<Listed[]> {
  const under = top.stats.kind === 'folder' ? await scanTree(fs, top.path, { signal }) : [];
  return [
    top,
    ...[...under].map(([relative, stats]) => ({ path: fs.paths.join(top.path, relative), stats })),
  ];
}
