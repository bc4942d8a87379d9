import { readdirSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { folderKey, joinPath } from '../../base/byte-path';
import type { Entry } from '../file-system';
import { type CallsByDisk, DIRECT } from './calls';
import { examineAllNow } from './whole';

/** Listings older than this are dropped as stale. They can get that old if the login waits at a prompt. */
const FRESH_MILLISECONDS = 4000;
const MAX_ENTRIES = 50_000;
/** A larger folder is skipped, since examining it with blocking calls would delay the login. */
const MAX_FOLDER_ENTRIES = 2000;
const ENTRIES_PER_TURN = 100;

const giveUp = (_name: string, error: unknown): never => {
  throw error;
};

/**
 * Lists local folders ahead of time, while the login is still in progress. Each cached listing is used once.
 */
export class ReadAhead {
  private readonly listings = new Map<string, Entry[]>();
  private takenAt = 0;

  constructor(private readonly disks: CallsByDisk) {}

  /**
   * Lists the tree under `root` until `until` settles. It does nothing unless `root` is on a local disk, and
   * does not cross mounts. A folder that fails is skipped, and the real listing reports the error.
   */
  async run(root: Buffer, until: Promise<unknown>): Promise<void> {
    let isOver = false;
    const stop = (): void => {
      isOver = true;
    };
    until.then(stop, stop);
    if ((await this.disks.forPath(joinPath(root, '.'))) !== DIRECT) return;
    this.takenAt = Date.now();
    const folders = [root];
    const onSameDisk = (inner: Buffer): void => {
      this.disks.noteFolder(inner, DIRECT);
      folders.push(inner);
    };
    let count = 0;
    let countAtTurn = 0;
    for (const folder of folders) {
      if (isOver || count > MAX_ENTRIES) return;
      try {
        const names = readdirSync(folder, 'latin1');
        count += names.length;
        if (names.length <= MAX_FOLDER_ENTRIES)
          this.listings.set(folderKey(folder), await examineAllNow(folder, names, giveUp, onSameDisk));
      } catch {
        continue;
      }
      if (count - countAtTurn < ENTRIES_PER_TURN) continue;
      countAtTurn = count;
      await nextTurn();
    }
  }

  take(folder: Buffer): Entry[] | undefined {
    if (this.listings.size === 0) return undefined;
    if (Date.now() - this.takenAt > FRESH_MILLISECONDS) this.listings.clear();
    const key = folderKey(folder);
    const entries = this.listings.get(key);
    this.listings.delete(key);
    return entries;
  }

  /** The total number of cached entries. */
  get size(): number {
    return [...this.listings.values()].reduce((sum, { length }) => sum + length, 0);
  }
}
