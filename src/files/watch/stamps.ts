// Keeps a "stamp" for each entry of a local tree: a string made from its lstat, which changes when the entry
// does. Paths are relative to the tree's root, in Latin-1 as from `pathKey`.
import { lstat } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { mapLimited } from '../../base/async';
import { fromKey, joinPath } from '../../base/byte-path';
import { errorCode, ignore } from '../../base/errors';
import { uncheckedPath } from '../../system/local-paths';
import { parentOfRelative } from '../paths';

const AT_ONCE = 32;
/** Scanning stops here. The sync itself refuses a larger tree, and reports that. */
const MAX_SCANNED_ENTRIES = 2_000_000;
/** A placeholder that differs from every real stamp. */
const UNEXAMINED = '';

export const pathIn = (folder: string, name: string): string => (folder === '' ? name : `${folder}/${name}`);
export const nameIn = (path: string): string => path.slice(path.lastIndexOf('/') + 1);

interface Examined {
  stamp: string;
  /** The device number. Only a folder has it. */
  disk?: number;
}

/**
 * The stamp of a path, or undefined if nothing is there. A file's stamp includes its ctime, which changes
 * with every write, even one that keeps the size and mtime. A folder's does not, since its ctime changes
 * whenever an entry is added or removed. Stamps are built with `join`, because V8 would keep the parts of a
 * template literal in memory.
 */
function examine(path: Buffer): Promise<Examined | undefined> {
  // The callback form of lstat takes half the time of node:fs/promises.
  return new Promise((resolve) =>
    lstat(uncheckedPath(path), (error, stats) => {
      const code = errorCode(error);
      if (code === 'ENOENT' || code === 'ENOTDIR') resolve(undefined);
      else if (error) resolve({ stamp: code ?? 'failed' });
      else if (!stats.isDirectory()) resolve({ stamp: [stats.ino, stats.size, stats.ctimeMs].join() });
      else resolve({ stamp: [stats.ino, stats.birthtimeMs, stats.mode].join(), disk: stats.dev });
    }),
  );
}

export interface StampHooks {
  isWanted(path: string, isFolder: boolean): boolean;
  /** The path is new, or its stamp has changed. */
  onChange(path: string): void;
  onGone(path: string): void;
  /** A scan is about to list this folder, whose device number is `disk`. Parents come first. */
  onFolder(folder: string, disk: number): void;
  /** The folder has been listed, and `isWanted` has not yet been called for its entries. */
  onListed(folder: string, names: string[]): Promise<void>;
  onFolderGone(folder: string): void;
}

/** Calls to its methods must not overlap. */
export class Stamps {
  /** By folder, and then by name. */
  private readonly stamps = new Map<string, Map<string, string>>();
  private root: Buffer = Buffer.alloc(0);

  constructor(
    private readonly signal: AbortSignal,
    private readonly hooks: StampHooks,
  ) {}

  /**
   * A live iterator over the folders: it includes those that are added during the iteration, and skips those
   * that are removed.
   */
  folders(): Iterator<string, undefined> {
    return this.stamps.keys();
  }

  locate(path: string): Buffer {
    return joinPath(this.root, fromKey(path));
  }

  /**
   * Scans the whole tree. The root, and the answers of `isWanted`, may differ from those of the last scan.
   */
  async scanAll(root: Buffer): Promise<void> {
    this.root = root;
    await this.update(['']);
  }

  /** Rescans these paths, and everything under them. No path may be inside another. */
  async update(paths: string[]): Promise<void> {
    const pending = new Map<string, number>();
    await mapLimited(paths, AT_ONCE, async (path) => {
      const found = await examine(this.locate(path));
      const isKept = path === '' || this.record(path, found);
      if (isKept && found?.disk !== undefined) pending.set(path, found.disk);
    });
    let count = 0;
    for (const [folder, disk] of pending) {
      pending.delete(folder);
      this.hooks.onFolder(folder, disk);
      if (!this.stamps.has(folder)) this.stamps.set(folder, new Map());
      const names = await this.list(folder);
      await this.hooks.onListed(folder, names);
      await mapLimited(names, AT_ONCE, async (name) => {
        const path = pathIn(folder, name);
        const found = await examine(this.locate(path));
        if (this.record(path, found) && found?.disk !== undefined) pending.set(path, found.disk);
      });
      count += this.stamps.get(folder)?.size ?? 0;
      if (count > MAX_SCANNED_ENTRIES) return;
    }
  }

  /** Compares one folder's entries with their stamps, and rescans only those that differ. */
  async recheck(folder: string): Promise<void> {
    const differing: string[] = [];
    await mapLimited(await this.list(folder), AT_ONCE, async (name) => {
      const path = pathIn(folder, name);
      const found = await examine(this.locate(path));
      const stamp = this.stamps.get(folder)?.get(name);
      if (found?.stamp === stamp) return;
      if (stamp !== undefined || this.hooks.isWanted(path, found?.disk !== undefined)) differing.push(path);
    });
    await this.update(differing);
  }

  has(path: string): boolean {
    return path === '' || this.stamps.get(parentOfRelative(path))?.has(nameIn(path)) === true;
  }

  /**
   * Starts tracking a path that a sync has copied, so that its deletion is noticed even if no scan ever saw
   * the file.
   */
  remember(path: string): void {
    if (!this.has(path)) this.stamps.get(parentOfRelative(path))?.set(nameIn(path), UNEXAMINED);
  }

  /**
   * Lists a folder, and forgets the names that it no longer has. If it cannot be listed, its stamps are kept,
   * and the result is empty.
   */
  private async list(folder: string): Promise<string[]> {
    this.signal.throwIfAborted();
    const names = await readdir(uncheckedPath(this.locate(folder)), 'latin1').catch(ignore);
    if (!names) return [];
    const present = new Set(names);
    for (const name of this.stamps.get(folder)?.keys() ?? [])
      if (!present.has(name)) this.record(pathIn(folder, name), undefined);
    return names;
  }

  /**
   * Stores a path's stamp, and reports any change through the hooks. False if the path is gone, or is not
   * tracked.
   */
  private record(path: string, found: Examined | undefined): boolean {
    const siblings = this.stamps.get(parentOfRelative(path));
    if (!siblings) return false;
    const name = nameIn(path);
    const isFolder = found?.disk !== undefined;
    if (!found || !this.hooks.isWanted(path, isFolder)) {
      this.forgetFolder(path);
      if (siblings.delete(name)) this.hooks.onGone(path);
      return false;
    }
    if (!isFolder) this.forgetFolder(path);
    if (siblings.get(name) !== found.stamp) this.hooks.onChange(path);
    siblings.set(name, found.stamp);
    return true;
  }

  private forgetFolder(folder: string): void {
    const entries = this.stamps.get(folder);
    if (!entries) return;
    this.stamps.delete(folder);
    this.hooks.onFolderGone(folder);
    for (const name of entries.keys()) this.forgetFolder(pathIn(folder, name));
  }
}
