import { setImmediate as nextTurn } from 'node:timers/promises';
import { deferred, Semaphore, TaskGroup } from '../../base/async';
import { isPlainName, joinPath, pathKey } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import { TreeLister } from '../bulk/tree-lister';
import { FileError, type Stats } from '../file-system';
import type { Gate } from '../gate/gate';
import { parsePartialName } from '../partial-name';
import { impossibleName, MAX_DEPTH } from '../tree';
import { BATCH_BYTES, BATCH_FILES } from './batcher';
import type { CopyContext, Found } from './context';

const LISTINGS_AT_ONCE = 64;
const MADE_AT_ONCE = 1000;
/** Listing pauses when it is this far ahead of copying. */
const MAX_WAITING_FILES = 20_000;

export type Lister = Pick<TreeLister, 'list'>;

/** Where a folder is within its root. */
interface Position {
  /** As `pathKey` gives it. */
  relative: string;
  depth: number;
  confinedTo: Buffer | undefined;
  lister: Lister;
}

export interface WalkHooks {
  /** Whether to take something that is within a source folder. */
  wanted?(from: Buffer): boolean;
  /** By default, a helper may list the whole of a source folder at once. */
  listerFor?(root: Found): Lister | undefined;
  fail(error: unknown, about: Found): void;
  onFolder?(folder: Found): void;
}

/** Lists source folders and makes their targets, while the files that it has found are being copied. */
export class Walk {
  readonly folders: Found[] = [];
  readonly links: Found[] = [];
  private readonly tasks = new TaskGroup();
  private readonly listing = new Semaphore(LISTINGS_AT_ONCE);
  private readonly making = new Semaphore(MADE_AT_ONCE);
  /** Paths are put together only when a file's turn comes, which keeps a long wait list small. */
  private readonly batches: Iterator<Found, void>[] = [];
  private waiting = 0;
  private found = deferred();
  private drained = deferred();
  private stopped = false;

  constructor(
    private readonly context: CopyContext,
    private readonly gate: Gate,
    private readonly hooks: WalkHooks,
  ) {}

  addRoot(root: Found): void {
    if (root.stats.kind === 'folder') {
      const { source, signal } = this.context;
      const confinedTo = root.confinedTo ?? (source.isRemote ? root.to : undefined);
      const lister = this.hooks.listerFor?.(root) ?? new TreeLister({ fs: source, path: root.from }, signal);
      this.enter(root, { relative: '', depth: 0, confinedTo, lister });
    } else {
      this.take([root.stats], () => root);
    }
  }

  /** Every regular file, in batches, as they are found. To be called once the roots have been added. */
  async *files(): AsyncIterable<Found[]> {
    const { progress } = this.context;
    progress.listing = true;
    const listed = this.tasks.finish().finally(() => {
      progress.listing = false;
      this.found.resolve();
    });
    listed.catch(ignore);
    try {
      while (progress.listing || this.batches.length > 0) {
        if (this.batches.length === 0) await this.found.promise;
        // Calls on this machine's disk do not give way, so this is the network's turn. More may be found meanwhile.
        await nextTurn();
        this.found = deferred();
        yield this.nextBatch();
      }
    } finally {
      this.stopped = true;
      this.drained.resolve();
      await listed;
    }
  }

  private nextBatch(): Found[] {
    const files: Found[] = [];
    for (let bytes = 0; this.batches[0] && files.length < BATCH_FILES && bytes < BATCH_BYTES; ) {
      const { done, value } = this.batches[0].next();
      if (done) this.batches.shift();
      if (done) continue;
      files.push(value);
      bytes += value.stats.size;
    }
    this.waiting -= files.length;
    if (this.waiting <= MAX_WAITING_FILES / 2) this.drained.resolve();
    return files;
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

  private enter(folder: Found, position: Position): void {
    this.hooks.onFolder?.(folder);
    this.tasks.add(this.visit(folder, position).catch((error: unknown) => this.hooks.fail(error, folder)));
  }

  /** The source is read while the target is being made, unless the two would compete for a server's handles. */
  private async visit(folder: Found, position: Position): Promise<void> {
    const { source, target } = this.context;
    if (position.depth > MAX_DEPTH)
      throw new FileError('copy', source.describe(folder.from), `it is over ${MAX_DEPTH} folders deep`);
    const making = this.making.run(async () => {
      if (this.stopped) return false;
      const claim = await this.gate.claims.take(folder.to, true);
      const isNew = await this.gate.folders.make(folder).finally(claim.release);
      this.folders.push(folder);
      return isNew;
    });
    making.catch(ignore);
    // A listing of this machine takes no time, and would only hold its place while it waits.
    if (source === target || !source.isRemote) await making;
    await this.listing
      .run(async () => {
        if (this.waiting > MAX_WAITING_FILES) await this.drained.promise;
        if (!this.stopped) await this.list(folder, position, making);
      })
      .finally(() => making);
  }

  private async list(folder: Found, position: Position, making: Promise<boolean>): Promise<void> {
    const { source, retry, signal, tag } = this.context;
    const { relative, depth, confinedTo, lister } = position;
    let fresh = false;
    const locate = (stats: Stats & { name: Buffer }): Found => ({
      from: joinPath(folder.from, stats.name),
      to: joinPath(folder.to, stats.name),
      stats,
      root: folder.root ?? folder,
      confinedTo,
      fresh,
    });
    // A listing that is taken up again after a lost link repeats names, and so can a hostile server.
    const seen = new Set<string>();
    const isWanted = ({ name }: { name: Buffer }): boolean => {
      const key = pathKey(name);
      if (seen.has(key) || parsePartialName(key)?.tag === tag) return false;
      seen.add(key);
      if (isPlainName(name)) return this.hooks.wanted?.(joinPath(folder.from, name)) ?? true;
      this.hooks.fail(impossibleName(source, folder.from, name), folder);
      return false;
    };
    const list = async (): Promise<void> => {
      for await (const batch of lister.list(folder.from, relative)) {
        fresh = await making;
        signal.throwIfAborted();
        const entries = batch.filter(isWanted);
        this.take(
          entries.filter(({ kind }) => kind !== 'folder'),
          locate,
        );
        for (const entry of entries.filter(({ kind }) => kind === 'folder')) {
          const inner = `${relative}${relative && '/'}${pathKey(entry.name)}`;
          this.enter(locate(entry), { ...position, relative: inner, depth: depth + 1 });
        }
      }
    };
    await retry(list);
  }
}
