import { mapLimited } from '../base/async';
import { isPlainName, joinPath, pathKey } from '../base/byte-path';
import { printable } from '../base/text';
import { TreeLister } from './bulk/tree-lister';
import type { Retry } from './copy/retry';
import { type Entry, FileError, type FileSystem } from './file-system';

export const MAX_DEPTH = 128;
const MAX_TREE_ENTRIES = 2_000_000;
const AT_ONCE = 64;

export interface ScanOptions {
  signal: AbortSignal;
  retry?: Retry;
  /** A folder that is not wanted is not entered. */
  wanted?(relative: string, entry: Entry): boolean;
  /** Globs for folders that are not wanted, which a helper then need not enter. */
  unwanted?: string[];
  /** Is shown each folder's entries before `wanted` is asked about them. Its failure is that of the listing. */
  enter?(relative: string, entries: Entry[]): Promise<void>;
  /** Without this, a folder that cannot be listed fails the scan. */
  onError?(error: FileError, relative: string): void;
}

/** Everything under a folder, parents first, by its `pathKey` from that folder. Links are not followed. */
export async function scanTree(
  fs: FileSystem,
  root: Buffer,
  { signal, retry = (step) => step(), wanted, unwanted, enter, onError }: ScanOptions,
): Promise<Map<string, Entry>> {
  const lister = new TreeLister({ fs, path: root }, signal, unwanted);
  const found = new Map<string, Entry>();
  const visit = async ([prefix, path]: [string, Buffer]): Promise<[string, Buffer][]> => {
    signal.throwIfAborted();
    const list = async (): Promise<Entry[]> => {
      const entries: Entry[] = [];
      for await (const batch of lister.list(path, prefix.slice(0, -1)))
        for (const entry of batch) entries.push(entry);
      const odd = entries.find(({ name }) => !isPlainName(name));
      if (odd) throw impossibleName(fs, path, odd.name);
      await enter?.(prefix.slice(0, -1), entries);
      return entries;
    };
    const entries = await retry(list).catch((error: unknown) => {
      if (!onError || !(error instanceof FileError)) throw error;
      onError(error, prefix.slice(0, -1));
      return [];
    });
    return entries.flatMap((entry): [string, Buffer][] => {
      const relative = prefix + pathKey(entry.name);
      if (wanted?.(relative, entry) === false) return [];
      if (found.set(relative, entry).size > MAX_TREE_ENTRIES) {
        throw new FileError('scan', fs.describe(root), `it holds over ${MAX_TREE_ENTRIES} entries`);
      }
      return entry.kind === 'folder' ? [[`${relative}/`, joinPath(path, entry.name)]] : [];
    });
  };
  let level: [string, Buffer][] = [['', root]];
  for (let depth = 0; level.length > 0; depth++) {
    if (depth > MAX_DEPTH)
      throw new FileError('scan', fs.describe(root), `it is over ${MAX_DEPTH} folders deep`);
    level = (await mapLimited(level, AT_ONCE, visit)).flat();
  }
  return found;
}

export const impossibleName = (fs: FileSystem, folder: Buffer, name: Buffer): FileError =>
  new FileError('copy', fs.describe(folder), `it lists the impossible name "${printable(name)}"`);

/** `a` and `a/b`, for `a/b/c`. */
export function ancestorsOf(relative: string): string[] {
  const ancestors: string[] = [];
  for (let at = relative.indexOf('/'); at >= 0; at = relative.indexOf('/', at + 1))
    ancestors.push(relative.slice(0, at));
  return ancestors;
}

/** The items in groups of equal depth, the shallowest first. */
export function byDepth<T>(items: Iterable<T>, pathOf: (item: T) => string): T[][] {
  const levels: T[][] = [];
  for (const item of items) {
    const depth = pathOf(item).split('/').filter(Boolean).length;
    levels[depth] ??= [];
    levels[depth].push(item);
  }
  return levels.filter(Boolean);
}
