import { mapLimited } from '../base/async';
import { isPlainName, joinPath, pathKey } from '../base/byte-path';
import { unlessMissing } from '../base/errors';
import type { FileKind } from '../base/file-mode';
import { MAX_DEPTH } from './copy/walk';
import { type Entry, FileError, type FileSystem, listAll } from './file-system';

const MAX_TREE_ENTRIES = 2_000_000;
const AT_ONCE = 64;

export interface ScanOptions {
  signal: AbortSignal;
  /** A folder that is not wanted is not entered. */
  wanted?(relative: string, entry: Entry): boolean;
  /** Without this, a folder that cannot be listed fails the scan. */
  onError?(error: FileError, relative: string): void;
}

/** Everything under a folder, parents first, by its `pathKey` from that folder. Links are not followed. */
export async function scanTree(
  fs: FileSystem,
  root: Buffer,
  { signal, wanted, onError }: ScanOptions,
): Promise<Map<string, Entry>> {
  const found = new Map<string, Entry>();
  const visit = async ([prefix, path]: [string, Buffer]): Promise<[string, Buffer][]> => {
    signal.throwIfAborted();
    const entries = await listAll(fs, path).catch((error: unknown) => {
      if (!onError || !(error instanceof FileError)) throw error;
      onError(error, prefix.slice(0, -1));
      return [];
    });
    return entries.flatMap((entry): [string, Buffer][] => {
      const relative = prefix + pathKey(entry.name);
      if (!isPlainName(entry.name) || wanted?.(relative, entry) === false) return [];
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

export interface Doomed {
  path: Buffer;
  kind: FileKind;
}

/** Deletes exactly what is listed, deepest first, and gives back what could not be deleted. */
export async function removeAll(fs: FileSystem, items: Doomed[], signal: AbortSignal): Promise<FileError[]> {
  const failures: FileError[] = [];
  const depthOf = ({ path, kind }: Doomed): number =>
    kind === 'folder' ? pathKey(path).split('/').length : Number.MAX_SAFE_INTEGER;
  const depths = items.map(depthOf);
  for (const depth of [...new Set(depths)].sort((a, b) => b - a)) {
    const level = items.filter((_, index) => depths[index] === depth);
    await mapLimited(level, 4 * AT_ONCE, async ({ path, kind }) => {
      signal.throwIfAborted();
      await unlessMissing(fs.remove(path, kind)).catch((error: unknown) => {
        if (!(error instanceof FileError)) throw error;
        failures.push(error);
      });
    });
  }
  return failures;
}
