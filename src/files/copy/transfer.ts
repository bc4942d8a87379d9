import { setMaxListeners } from 'node:events';
import { Canceller, mapLimited, onAbort, Semaphore, TaskGroup } from '../../base/async';
import { FileError, type Stats, unlessRefused } from '../file-system';
import { CHECKPOINT_BYTES } from './checkpoint';
import { type ClashPolicy, freeName } from './clash';
import type { CopyContext } from './context';
import { FileCopy, type FileTask } from './copy-file';
import type { Journal } from './journal';
import { placeAt } from './placement';
import { Retrier } from './retry';
import { type Found, Walk } from './walk';

const FILES_AT_ONCE = 1000;
/**
 * The most that the files under way can have copied without a record of it. With `MAX_IN_FLIGHT` and the
 * journal's lag, that keeps what a kill makes us send again under 64 MiB.
 */
const UNRECORDED_BYTES = 3 * CHECKPOINT_BYTES;
const MAX_REPORTED_FAILURES = 1000;

export interface TransferHooks {
  clashes: ClashPolicy;
  journal?: Journal;
  /** Whether to take something inside a source folder, by its path from that folder. */
  wanted?(relative: string): boolean;
  onFolder?(folder: Found): void;
}

/** Copies files and whole trees. One file's failure is noted and the rest go on; any other failure stops it. */
export class Transfer {
  /** The first of them; `progress.filesFailed` counts all. */
  readonly failures: FileError[] = [];
  private readonly context: CopyContext;
  private readonly retrier: Retrier;
  private readonly stop = new Canceller();

  constructor(
    private readonly outer: CopyContext,
    private readonly hooks: TransferHooks,
  ) {
    this.context = { ...outer, signal: this.stop.signal };
    this.retrier = new Retrier(this.context);
    setMaxListeners(0, this.stop.signal);
  }

  async run(roots: Found[]): Promise<void> {
    const stopListening = onAbort(this.outer.signal, (cause) => this.stop.abort(cause));
    const walk = new Walk(this.context, this.retrier, {
      wanted: this.hooks.wanted ?? (() => true),
      fail: this.fail,
      onFolder: this.hooks.onFolder,
    });
    const room = new Semaphore(UNRECORDED_BYTES);
    const copies = new TaskGroup();
    try {
      for (const root of roots) walk.addRoot(root);
      for await (const file of walk.files()) {
        const weight = Math.min(
          Math.max(file.stats.size, Math.floor(UNRECORDED_BYTES / FILES_AT_ONCE)),
          CHECKPOINT_BYTES,
        );
        await room.acquire(weight);
        if (this.stop.signal.aborted) break;
        copies.add(
          this.copyFile(file)
            .catch(this.fail)
            .finally(() => room.release(weight)),
        );
      }
      await copies.finish();
      // Links come last, so that nothing in this transfer can be written through one that it made.
      await this.each(walk.links, (link) => this.copyLink(link));
      await this.finishFolders(walk);
      this.stop.signal.throwIfAborted();
    } finally {
      stopListening();
      this.hooks.journal?.flush();
    }
  }

  /** Notes one file's failure. Anything else stops the transfer. */
  readonly fail = (error: unknown): void => {
    if (!(error instanceof FileError)) {
      this.stop.abort(error);
    } else if (this.context.progress.filesFailed++ < MAX_REPORTED_FAILURES) {
      this.failures.push(error);
    }
  };

  private async each<T>(items: T[], step: (item: T) => Promise<void>): Promise<void> {
    await mapLimited(items, FILES_AT_ONCE, (item) => this.retrier.run(() => step(item)).catch(this.fail));
  }

  private async copyFile(file: Found): Promise<void> {
    const { source, options, progress } = this.context;
    const task = await this.retrier.run(() => this.place(file));
    if (typeof task === 'object') {
      await this.retrier.run(() => new FileCopy(this.context, task).run());
      progress.filesCopied++;
      this.hooks.journal?.noteDone(file.from, file.stats);
    } else {
      progress.filesSkipped++;
      progress.bytesDone += file.stats.size;
      if (task === 'done') progress.bytesResumed += file.stats.size;
    }
    if (options.move && task !== 'skip') await this.retrier.run(() => source.remove(file.from, 'file'));
  }

  private async place({ from, to, stats, within, fresh }: Found): Promise<FileTask | 'skip' | 'done'> {
    const { source, target, store } = this.context;
    const { path, existing } = fresh ? { path: to, existing: undefined } : await placeAt(target, to, within);
    const task: FileTask = { from, to: path, stats, existing };
    if (existing?.kind === 'folder') throw new FileError('write', target.describe(to), 'it is a folder');
    if (existing?.kind !== 'file') return task;
    if (this.hooks.journal?.isDone(from, stats, existing)) return 'done';
    // An unfinished copy has been through the question already.
    if (
      !this.hooks.clashes.standing &&
      store?.recordFor({ fs: source, path: from }, { fs: target, path }).read()
    )
      return task;
    const choice = await this.decide(to, stats, existing);
    if (choice === 'keep-both') return { ...task, to: await freeName(target, to), existing: undefined };
    if (source.id === target.id && choice !== 'skip') {
      const [a, b] = await Promise.all([source.realpath(from), target.realpath(path)]);
      if (a.equals(b))
        throw new FileError('copy', source.describe(from), 'the source and the target are the same file');
    }
    return choice === 'skip' ? 'skip' : { ...task, append: choice === 'resume' };
  }

  private decide(path: Buffer, source: Stats, existing: Stats): ReturnType<ClashPolicy['decide']> {
    return this.hooks.clashes.decide(
      { name: this.context.target.describe(path), source, existing },
      this.stop.signal,
    );
  }

  private async copyLink({ from, to, stats }: Found): Promise<void> {
    const { source, target, options, progress } = this.context;
    const [pointsAt, existing] = await Promise.all([
      source.readlink(from),
      target.lstat(to).catch(unlessRefused),
    ]);
    if (existing?.kind === 'link' && pointsAt.equals(await target.readlink(to))) {
      // It may be the very same link, under another name for the same machine, so a move leaves it too.
      progress.filesSkipped++;
      return;
    }
    if (existing?.kind === 'folder')
      throw new FileError('make the link', target.describe(to), 'a folder has that name');
    const choice = existing && (await this.decide(to, stats, existing));
    if (choice === 'skip') {
      progress.filesSkipped++;
      return;
    }
    if (choice && choice !== 'keep-both') await target.remove(to, 'link');
    await target.link('symbolic', pointsAt, choice === 'keep-both' ? await freeName(target, to) : to);
    progress.filesCopied++;
    if (options.move) await source.remove(from, 'link');
  }

  /** Deepest first: filling a folder changes its time, and its final mode may shut us out. */
  private async finishFolders({ folders }: Walk): Promise<void> {
    const { source, target, options, notice } = this.context;
    if (!options.preserve && !options.move) return;
    for (
      let depth = folders.reduce((deepest, folder) => Math.max(deepest, folder.depth), 0);
      depth >= 0;
      depth--
    ) {
      const level = folders.filter((folder) => folder.depth === depth);
      await this.each(level, async ({ from, to, stats: { mode, atime, mtime } }) => {
        await target
          .setAttributes(to, { mode: mode & 0o777, atime, mtime })
          .catch((error: Error) => unlessRefused(error) ?? notice(error.message));
        // A folder stays if something in it was skipped or failed.
        if (options.move) await source.remove(from, 'folder').catch(unlessRefused);
      });
    }
  }
}
