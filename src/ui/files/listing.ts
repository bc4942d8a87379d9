import { setImmediate as nextTurn } from 'node:timers/promises';
import { mapLimited } from '../../base/async';
import { isPlainName, joinPath, pathKey } from '../../base/byte-path';
import type { FileKind } from '../../base/file-mode';
import { asRefusal, type Entry, type Located } from '../../files/file-system';
import { lookUp } from '../../files/look/look';

export interface ListedEntry {
  entry: Entry;
  /** The name as `pathKey` gives it. */
  key: string;
  /** The name in lower case, for the filter. */
  text: string;
  /** The name with its numbers zero-padded, so that file2 sorts before file10. */
  sortKey: string;
  /** The kind of a symlink's target. It is looked up when the symlink first comes on screen. */
  leadsTo?: FileKind | 'nothing' | 'pending';
  pointsAt?: Buffer;
  /** The owner's and group's names, which are also looked up when the row comes on screen. */
  owner?: string;
  group?: string;
  /** For a result of a content search, the first matching line. It is read when the row comes on screen. */
  foundLine?: Buffer;
  /** A folder's formatted size, once the user has asked for it. */
  measured?: string;
}

export const ORDERS = [
  'name',
  'name, reversed',
  'newest first',
  'oldest first',
  'largest first',
  'smallest first',
] as const;
export type SortOrder = (typeof ORDERS)[number];

const byName = (a: ListedEntry, b: ListedEntry): number => {
  if (a.sortKey !== b.sortKey) return a.sortKey < b.sortKey ? -1 : 1;
  return a.key < b.key ? -1 : 1;
};

const COMPARISONS: Record<SortOrder, (a: ListedEntry, b: ListedEntry) => number> = {
  name: byName,
  'name, reversed': (a, b) => byName(b, a),
  'newest first': (a, b) => b.entry.mtime - a.entry.mtime,
  'oldest first': (a, b) => a.entry.mtime - b.entry.mtime,
  'largest first': (a, b) => b.entry.size - a.entry.size,
  'smallest first': (a, b) => a.entry.size - b.entry.size,
};

/** How many entries are sorted in one event-loop turn: few enough not to delay a key. */
const SLICE_ENTRIES = 2500;
const CHECKS_AT_ONCE = 256;

/** A folder's entries, sorted a slice at a time, so that a huge folder never blocks the keyboard. */
export class SortedListing {
  items: ListedEntry[] = [];
  private unsorted: ListedEntry[] = [];
  private sorting: Promise<void> | undefined;

  constructor(
    private order: SortOrder,
    private readonly onChange: () => void,
  ) {}

  /** Resolves when everything that has been added is in `items`. */
  get settled(): Promise<void> {
    return this.sorting ?? Promise.resolve();
  }

  add(entries: Entry[]): void {
    this.addPaths(entries.filter(({ name }) => isPlainName(name)));
  }

  /**
   * Adds entries whose names are relative paths, as in search results. The caller must have validated them.
   */
  addPaths(entries: Entry[]): void {
    for (const entry of entries) {
      const text = entry.name.toString().toLowerCase();
      this.unsorted.push({
        entry,
        key: pathKey(entry.name),
        text,
        sortKey: text.replace(/\d+/g, (digits) => digits.padStart(12, '0')),
      });
    }
    this.sorting ??= this.sort();
  }

  /** Stats each entry again, dropping those that have gone, and adds the entry named `added`. */
  async recheck({ fs, path }: Located, added?: Buffer): Promise<void> {
    const gone = new Set<ListedEntry>();
    await mapLimited(this.items, CHECKS_AT_ONCE, async (item) => {
      const { name } = item.entry;
      const stats = await lookUp(fs, joinPath(path, name)).catch(
        (error: unknown) => asRefusal(error) && item.entry,
      );
      if (stats) Object.assign(item, { entry: { ...stats, name }, owner: undefined, leadsTo: undefined });
      else gone.add(item);
    });
    this.items = this.items.filter((item) => !gone.has(item));
    const isNew = added && !this.items.some(({ key }) => key === pathKey(added));
    const stats = isNew && (await lookUp(fs, joinPath(path, added)));
    this.addPaths(added && stats ? [{ ...stats, name: added }] : []);
    await this.settled;
  }

  reorder(order: SortOrder): void {
    this.order = order;
    this.unsorted = this.unsorted.concat(this.items);
    this.items = [];
    this.add([]);
  }

  private async sort(): Promise<void> {
    const compare = (a: ListedEntry, b: ListedEntry): number =>
      Number(b.entry.kind === 'folder') - Number(a.entry.kind === 'folder') ||
      COMPARISONS[this.order](a, b) ||
      byName(a, b);
    do {
      await nextTurn();
      this.items = merge(this.items, this.unsorted.splice(-SLICE_ENTRIES).sort(compare), compare);
      this.onChange();
    } while (this.unsorted.length > 0);
    this.sorting = undefined;
  }
}

/** Merges two sorted lists. It uses binary search, since `added` is far shorter than `old`. */
function merge(
  old: ListedEntry[],
  added: ListedEntry[],
  compare: (a: ListedEntry, b: ListedEntry) => number,
): ListedEntry[] {
  const merged: ListedEntry[] = [];
  let next = 0;
  for (const item of added) {
    let low = next;
    let high = old.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (compare(old[middle] as ListedEntry, item) < 0) low = middle + 1;
      else high = middle;
    }
    while (next < low) merged.push(old[next++] as ListedEntry);
    merged.push(item);
  }
  return merged.concat(old.slice(next));
}
