import { deferred, Semaphore, TaskGroup } from '../../base/async';
import { isPlainName, joinPath, pathKey } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import { printable } from '../../base/text';
import { FileError, type Stats } from '../file-system';
import type { CopyContext } from './context';
import { ensureFolder } from './placement';
import type { Retrier } from './retry';

export const MAX_DEPTH = 128;
const FOLDERS_AT_ONCE = 64;
/** Listing pauses when it is this far ahead of copying. */
const MAX_WAITING_FILES = 20_000;

/** Something at the source, and where it is to go. */
export interface Found {
  from: Buffer;
  to: Buffer;
  stats: Stats;
  /** The folder that no link may lead out of, where a server chose the name. */
  within?: Buffer;
  /** Its target folder was made just now, so nothing can be in its way. */
  fresh: boolean;
}

export interface Folder extends Found {
  /** From the root of the transfer, as `pathKey` gives it. */
  relative: string;
  depth: number;
}

export interface WalkHooks {
  wanted(relative: string): boolean;
  fail(error: unknown): void;
  onFolder?(folder: Found): void;
}

/** Lists source folders and makes their targets, while the files that it has found are being copied. */
export class Walk {
  readonly folders: Folder[] = [];
  readonly links: Found[] = [];
  private readonly tasks = new TaskGroup();
  private readonly listing = new Semaphore(FOLDERS_AT_ONCE);
  /** Paths are put together only when a file's turn comes, which keeps a long wait list small. */
  private readonly batches: Iterable<Found>[] = [];
  private waiting = 0;
  private found = deferred();
  private drained = deferred();
  private stopped = false;

  constructor(
    private readonly context: CopyContext,
    private readonly retrier: Retrier,
    private readonly hooks: WalkHooks,
  ) {}

  addRoot(root: Found): void {
    if (root.stats.kind === 'folder') {
      const within = root.within ?? (this.context.source.isRemote ? root.to : undefined);
      this.enter({ ...root, relative: '', depth: 0 }, within);
    } else {
      this.take([root.stats], () => root);
    }
  }

  /** Every regular file, as it is found. To be called once the roots have been added. */
  async *files(): AsyncIterable<Found> {
    const { progress } = this.context;
    const listed = this.tasks.finish().finally(() => {
      progress.listing = false;
      this.found.resolve();
    });
    listed.catch(ignore);
    try {
      while (progress.listing || this.batches.length > 0) {
        if (this.batches.length === 0) await this.found.promise;
        this.found = deferred();
        for (const file of this.batches.shift() ?? []) {
          if (--this.waiting === MAX_WAITING_FILES / 2) this.drained.resolve();
          yield file;
        }
      }
    } finally {
      this.stopped = true;
      this.drained.resolve();
      await listed;
    }
  }

  private take<T extends Stats>(items: T[], locate: (item: T) => Found): void {
    const { progress, source, notice, options } = this.context;
    const files = items.filter(({ kind }) => kind === 'file');
    for (const item of items) {
      const isPassedOver = item.kind === 'other' || (item.kind === 'link' && options.skipLinks);
      if (item.kind === 'link' && !isPassedOver) this.links.push(locate(item));
      if (isPassedOver)
        notice(`passing over ${source.describe(locate(item).from)}: it is not a regular file`);
      else progress.filesTotal++;
    }
    for (const { size } of files) progress.bytesTotal += size;
    if (this.waiting <= MAX_WAITING_FILES / 2) this.drained = deferred();
    this.waiting += files.length;
    this.batches.push(
      (function* () {
        for (const file of files) yield locate(file);
      })(),
    );
    this.found.resolve();
  }

  private enter(folder: Folder, within: Buffer | undefined): void {
    const seen = new Set<string>();
    this.hooks.onFolder?.(folder);
    const visit = async (): Promise<void> => {
      if (this.waiting > MAX_WAITING_FILES) await this.drained.promise;
      if (!this.stopped) await this.retrier.run(() => this.list(folder, within, seen));
    };
    this.tasks.add(this.listing.run(visit).catch(this.hooks.fail));
  }

  private async list(folder: Folder, within: Buffer | undefined, seen: Set<string>): Promise<void> {
    const { source, target, signal } = this.context;
    if (folder.depth > MAX_DEPTH)
      throw new FileError('copy', source.describe(folder.from), `it is over ${MAX_DEPTH} folders deep`);
    // The source is read while the target is being made.
    const making = ensureFolder(target, folder.to, folder.stats.mode, folder.within);
    making.then(() => seen.size === 0 && this.folders.push(folder), ignore);
    let made = false;
    const relativeOf = (name: Buffer): string =>
      `${folder.relative}${folder.depth > 0 ? '/' : ''}${pathKey(name)}`;
    const locate = (stats: Stats & { name: Buffer }): Found => ({
      from: joinPath(folder.from, stats.name),
      to: joinPath(folder.to, stats.name),
      stats,
      within,
      fresh: made,
    });
    for await (const batch of source.list(folder.from)) {
      made = await making;
      signal.throwIfAborted();
      // A listing that is taken up again after a lost link repeats names, and so can a hostile server.
      const entries = batch.filter(({ name }) => {
        if (seen.has(pathKey(name))) return false;
        seen.add(pathKey(name));
        if (isPlainName(name)) return this.hooks.wanted(relativeOf(name));
        this.hooks.fail(
          new FileError(
            'copy',
            source.describe(folder.from),
            `it lists the impossible name "${printable(name)}"`,
          ),
        );
        return false;
      });
      this.take(
        entries.filter(({ kind }) => kind !== 'folder'),
        locate,
      );
      for (const entry of entries.filter(({ kind }) => kind === 'folder')) {
        this.enter({ ...locate(entry), relative: relativeOf(entry.name), depth: folder.depth + 1 }, within);
      }
    }
    await making;
  }
}
