// Finding files under a folder, by name and by content. Links are not followed.
import { Semaphore, TaskGroup } from '../base/async';
import { isPlainName, joinPath, pathKey } from '../base/byte-path';
import { globMatcher, hasGlob } from '../base/glob';
import { asRefusal, type Entry, FileError, type Located } from './file-system';
import { MAX_DEPTH } from './look/tree';
import type { Needle } from './needle';
import { findLine } from './reading/find-line';

const FOLDERS_AT_ONCE = 32;
const BATCHES_AT_ONCE = 2;
const READS_AT_ONCE = 16;
const BATCH_FILES = 300;
/** A batch that is not full is searched after this long, so that results appear before the walk ends. */
const BATCH_MILLISECONDS = 50;
/** Virtual file systems, which are skipped: reading some of their files never ends. */
const NOT_ON_DISK = /^\/(proc|sys|dev)$/;

export interface Query {
  /**
   * A substring of the name, or a glob for the whole name, ignoring case. An empty string matches every name.
   */
  name: string;
  content?: Needle;
}

export interface FindHooks {
  /** Each entry's `name` is its path relative to the folder being searched. */
  onFound(entries: Entry[]): void;
  onUnreadable(error: FileError): void;
}

/**
 * Compiles a typed filter into a test that matches by substring or by glob. Pass the test names in lower
 * case.
 */
export function nameMatcher(typed: string): (name: string) => boolean {
  const text = typed.toLowerCase();
  const matchesGlob = hasGlob(text) ? globMatcher(text, { dots: true }) : undefined;
  return (name) => name.includes(text) || (matchesGlob?.(name) ?? false);
}

class Search {
  private readonly tasks = new TaskGroup();
  private readonly listings = new Semaphore(FOLDERS_AT_ONCE);
  private readonly batches = new Semaphore(BATCHES_AT_ONCE);
  private readonly reads = new Semaphore(READS_AT_ONCE);
  private readonly matchesName: (name: string) => boolean;
  private candidates: Entry[] = [];
  private lastBatchAt = performance.now();

  constructor(
    private readonly top: Located,
    private readonly query: Query,
    private readonly hooks: FindHooks,
    private readonly signal: AbortSignal,
  ) {
    this.matchesName = nameMatcher(query.name);
  }

  async run(): Promise<void> {
    await this.visit(undefined, 0);
    await this.tasks.finish();
    await this.examine();
  }

  private enter(folder: Buffer, depth: number): void {
    const { fs } = this.top;
    const path = this.pathOf(folder);
    if (NOT_ON_DISK.test(pathKey(path))) return;
    if (depth > MAX_DEPTH) {
      this.hooks.onUnreadable(
        new FileError('search', fs.describe(path), `it is over ${MAX_DEPTH} folders deep`),
      );
      return;
    }
    const visiting = this.listings.run(() => this.visit(folder, depth));
    this.tasks.add(visiting.catch((error: unknown) => this.hooks.onUnreadable(asRefusal(error))));
  }

  private async visit(folder: Buffer | undefined, depth: number): Promise<void> {
    const { top, query, hooks, signal } = this;
    if (this.tasks.failed) return;
    signal.throwIfAborted();
    for await (const batch of top.fs.list(folder ? this.pathOf(folder) : top.path)) {
      signal.throwIfAborted();
      const found: Entry[] = [];
      for (const entry of batch.filter(({ name }) => isPlainName(name))) {
        const name = folder ? joinPath(folder, entry.name) : entry.name;
        if (entry.kind === 'folder') this.enter(name, depth + 1);
        if (this.matchesName(entry.name.toString().toLowerCase())) found.push({ ...entry, name });
      }
      if (!query.content) hooks.onFound(found);
      else
        for (const entry of found) if (entry.kind === 'file' && entry.size > 0) this.candidates.push(entry);
      const isDue = performance.now() - this.lastBatchAt > BATCH_MILLISECONDS && this.batches.isFree;
      if (this.candidates.length >= BATCH_FILES || isDue) await this.examine();
    }
  }

  private async examine(): Promise<void> {
    const { content } = this.query;
    this.lastBatchAt = performance.now();
    const waiting = this.candidates.splice(0);
    const all = new TaskGroup();
    while (content && waiting.length > 0) {
      const batch = waiting.splice(0, BATCH_FILES);
      all.add(this.batches.run(() => this.examineBatch(batch, content)));
    }
    await all.finish();
  }

  private async examineBatch(batch: Entry[], content: Needle): Promise<void> {
    const { hooks, signal } = this;
    const { fs } = this.top;
    const paths = batch.map(({ name }) => this.pathOf(name));
    const known = (await fs.grep?.(paths, content, signal)) ?? [];
    const read = async (path: Buffer): Promise<boolean> =>
      (await findLine({ fs, path }, content, signal)) !== undefined;
    const all = new TaskGroup();
    for (const [index, entry] of batch.entries()) {
      const examine = async (): Promise<void> => {
        const holds =
          known[index] ?? (await this.reads.run(() => read(this.pathOf(entry.name))).catch(asRefusal));
        if (holds instanceof FileError) hooks.onUnreadable(holds);
        else if (holds) hooks.onFound([entry]);
      };
      all.add(examine());
    }
    await all.finish();
  }

  private pathOf(relative: Buffer): Buffer {
    return joinPath(this.top.path, relative);
  }
}

/** Rejects only if `top` itself cannot be listed, the connection is lost, or the signal is aborted. */
export const findFiles = (top: Located, query: Query, hooks: FindHooks, signal: AbortSignal): Promise<void> =>
  new Search(top, query, hooks, signal).run();

/**
 * Adds up the stated sizes of the files under a folder. It keeps no list of them, so a tree of any size will
 * do.
 */
export async function measureFolder(
  top: Located,
  signal: AbortSignal,
): Promise<{ bytes: number; files: number; unreadable: number }> {
  const total = { bytes: 0, files: 0, unreadable: 0 };
  const onFound = (entries: Entry[]): void => {
    for (const { kind, size } of entries) {
      if (kind !== 'folder') total.files++;
      if (kind === 'file') total.bytes += size;
    }
  };
  const onUnreadable = (): void => {
    total.unreadable++;
  };
  await findFiles(top, { name: '' }, { onFound, onUnreadable }, signal).catch((error: unknown) => {
    // This rethrows anything but a `FileError`.
    asRefusal(error);
    onUnreadable();
  });
  return total;
}
