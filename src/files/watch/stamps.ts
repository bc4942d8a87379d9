// What each entry of a local tree was when it was last looked at. Paths are from its top, as `pathKey` gives them.
import { lstat } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { mapLimited } from '../../base/async';
import { fromKey, joinPath } from '../../base/byte-path';
import { errorCode, ignore } from '../../base/errors';
import { uncheckedPath } from '../../system/local-paths';
import { parentOfRelative } from '../paths';

const AT_ONCE = 32;
/** A sync refuses a larger tree, and says so. */
const MAX_SCANNED_ENTRIES = 2_000_000;
/** It differs from every real stamp. */
const UNEXAMINED = '';

export const pathIn = (folder: string, name: string): string => (folder === '' ? name : `${folder}/${name}`);
export const nameIn = (path: string): string => path.slice(path.lastIndexOf('/') + 1);

interface Examined {
  stamp: string;
  /** The device number. Only a folder has it. */
  disk?: number;
}

/**
 * Undefined if nothing is there. A file's ctime moves with every change, even one that keeps its size and time. A
 * folder's moves with each of its entries, so it is left out. Stamps are joined, since a template would keep its pieces.
 */
function examine(path: Buffer): Promise<Examined | undefined> {
  // With a callback it takes half the time that node:fs/promises does.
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
  /** It is new, or has another stamp. */
  onChange(path: string): void;
  onGone(path: string): void;
  /** A folder is about to be listed in a scan, on the disk with that number. Parents come first. */
  onFolder(folder: string, disk: number): void;
  /** It has been listed, and none of its entries has been asked about. */
  onListed(folder: string, names: string[]): Promise<void>;
  onFolderGone(folder: string): void;
}

/** Its methods are to be called one at a time. */
export class Stamps {
  /** By folder, and then by name. */
  private readonly stamps = new Map<string, Map<string, string>>();
  private root: Buffer = Buffer.alloc(0);

  constructor(
    private readonly signal: AbortSignal,
    private readonly hooks: StampHooks,
  ) {}

  /** It goes on to folders that are found meanwhile, and passes over those that have gone. */
  folders(): Iterator<string, undefined> {
    return this.stamps.keys();
  }

  locate(path: string): Buffer {
    return joinPath(this.root, fromKey(path));
  }

  /** Looks at everything. The root may be another folder than the last time, and other paths may be wanted. */
  async scanAll(root: Buffer): Promise<void> {
    this.root = root;
    await this.update(['']);
  }

  /** Looks at these paths, and at all that is within them. None may be within another. */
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

  /** Compares one folder's entries with their stamps, and enters only those that differ. */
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

  /** A sync may copy a file that comes and goes between two scans. This makes sure that its going is noticed. */
  remember(path: string): void {
    if (!this.has(path)) this.stamps.get(parentOfRelative(path))?.set(nameIn(path), UNEXAMINED);
  }

  /** Also drops the names that the folder no longer has. One that cannot be listed keeps them all. */
  private async list(folder: string): Promise<string[]> {
    this.signal.throwIfAborted();
    const names = await readdir(uncheckedPath(this.locate(folder)), 'latin1').catch(ignore);
    if (!names) return [];
    const present = new Set(names);
    for (const name of this.stamps.get(folder)?.keys() ?? [])
      if (!present.has(name)) this.record(pathIn(folder, name), undefined);
    return names;
  }

  /** False if the path is not kept track of. */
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
