import { mapLimited, Semaphore, TaskGroup } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { openedMode } from '../gate/attributes';
import type { Gate, Outcome } from '../gate/gate';
import { byDepth } from '../tree';
import type { CopyContext, Found } from './context';
import { CHECKPOINT_BYTES } from './resume-store';
import { Walk, type WalkHooks } from './walk';

const FILES_AT_ONCE = 1000;
/**
 * A short link needs fewer to keep it busy, and each file that waits is work for the garbage collector. Files that
 * may replace others are not held back, since they share one helper for their attributes.
 */
const FILES_PER_MILLISECOND = 40;
const MIN_FILES_AT_ONCE = 128;
/** Each of these waits for the rest of its batch. */
const BATCHED_AT_ONCE = { least: 1024, most: 4096, perMillisecond: 80 };
/**
 * The most that the files under way can have copied without a record of it. With `MAX_IN_FLIGHT_BYTES` and the
 * journal's lag, that keeps what a kill makes us send again under 64 MiB.
 */
const UNRECORDED_BYTES = 3 * CHECKPOINT_BYTES;

type Pass = (item: Found) => Promise<Outcome>;

const weightOf = ({ stats }: Found, atOnce: number): number =>
  Math.min(Math.max(stats.size, Math.floor(UNRECORDED_BYTES / atOnce)), CHECKPOINT_BYTES);

export interface TransferHooks extends Pick<WalkHooks, 'wanted' | 'onFolder' | 'listerFor'> {
  /** Takes one file's failure, after which the rest go on. Any other error must abort the signal. */
  fail(error: unknown): void;
}

/** Brings files and whole trees to the gate, many at a time. It decides nothing about them. */
export class Transfer {
  /** The named sources within which something has failed. */
  readonly failedRoots = new Set<Found>();
  private folders: Found[] = [];
  private readonly toKeepBoth: Found[] = [];
  private readonly room = new Semaphore(UNRECORDED_BYTES);
  private readonly copies = new TaskGroup();

  constructor(
    private readonly context: CopyContext,
    private readonly gate: Gate,
    private readonly hooks: TransferHooks,
  ) {}

  async copy(roots: Found[]): Promise<void> {
    const { gate } = this;
    const walk = new Walk(this.context, gate, { ...this.hooks, fail: this.fail });
    for (const root of roots) {
      if (root.stats.kind === 'folder') gate.folders.noteSource(root.from);
      // A sync has one source, and follows no link below it.
      else if (root.stats.kind === 'file' && !this.context.options.mirror) gate.sources.noteNamedFile(root);
    }
    for (const root of roots) walk.addRoot(root);
    await this.passFiles(walk.files(), (file) => gate.pass(file));
    // Links come after files, so that nothing in this transfer can be written through one that it made.
    await this.passAll(walk.links, (link) => gate.pass(link));
    // By now every source has its own name, so none of those can be chosen for a second copy.
    await this.passAll(this.toKeepBoth.splice(0), (item) => gate.keepBoth(item));
    this.folders = this.folders.concat(walk.folders);
    this.context.signal.throwIfAborted();
    await gate.carrier.removeStrays();
  }

  /** The source folders, by `pathKey`, whose targets have been made or found, and are still to be finished. */
  get openFolders(): Set<string> {
    return new Set(this.folders.map(({ from }) => pathKey(from)));
  }

  /** Filling a folder changes its time, so this comes last. Where a final mode may shut us out, the deepest go first. */
  async finishFolders(): Promise<void> {
    const { options, retry, signal } = this.context;
    const folders = this.folders.splice(0);
    if (!options.preserve && !options.move) return;
    const isOrderFree = !options.move && folders.every(({ stats }) => openedMode(stats) === undefined);
    for (const level of isOrderFree ? [folders] : byDepth(folders, ({ from }) => pathKey(from)).reverse()) {
      await mapLimited(level, FILES_AT_ONCE, (folder) =>
        retry(() => this.gate.folders.finish(folder)).catch((error: unknown) => this.fail(error, folder)),
      );
    }
    signal.throwIfAborted();
  }

  private readonly fail = (error: unknown, about: Found): void => {
    this.failedRoots.add(about.root ?? about);
    this.hooks.fail(error);
  };

  private async passFiles(batches: AsyncIterable<Found[]>, pass: Pass): Promise<void> {
    const { newFiles } = this.gate;
    for await (const files of batches) {
      if (this.context.signal.aborted) break;
      const small = new Set(files.filter((file) => newFiles.takes(file)));
      if (small.size > 0) await this.startBatch([...small], pass);
      await this.startEach(
        files.filter((file) => !small.has(file)),
        pass,
      );
    }
    await this.copies.finish();
  }

  private async passAll(items: Found[], pass: Pass): Promise<void> {
    await this.startEach(items, pass);
    await this.copies.finish();
  }

  /** The files that the batch hands back wait for room again, ahead of any that have yet to be started. */
  private async startBatch(files: Found[], pass: Pass): Promise<void> {
    const { least, most, perMillisecond } = BATCHED_AT_ONCE;
    const atOnce = Math.min(Math.max(perMillisecond * this.roundTripMilliseconds, least), most);
    const weight = files.reduce((sum, file) => sum + weightOf(file, atOnce), 0);
    await this.room.acquire(weight);
    const passing = this.gate.newFiles.pass(files).then(
      (landed) => files.filter((file) => !landed.has(file)),
      (error: unknown) => {
        this.hooks.fail(error);
        return [];
      },
    );
    this.copies.add(
      passing.then((rest) => {
        const starting = rest.map((file) => this.startEach([file], pass));
        this.room.release(weight);
        return Promise.all(starting);
      }),
    );
  }

  private async startEach(items: Found[], pass: Pass): Promise<void> {
    const atOnce = Math.min(
      Math.max(FILES_PER_MILLISECOND * this.roundTripMilliseconds, MIN_FILES_AT_ONCE),
      FILES_AT_ONCE,
    );
    for (const item of items) {
      const weight = weightOf(item, item.fresh ? atOnce : FILES_AT_ONCE);
      await this.room.acquire(weight);
      if (this.context.signal.aborted) return this.room.release(weight);
      this.copies.add(
        pass(item)
          .then(
            (outcome) => this.count(item, outcome),
            (error: unknown) => this.fail(error, item),
          )
          .finally(() => this.room.release(weight)),
      );
    }
  }

  private get roundTripMilliseconds(): number {
    return this.context.source.roundTripMilliseconds + this.context.target.roundTripMilliseconds;
  }

  private count(item: Found, outcome: Outcome): void {
    const { progress } = this.context;
    const size = item.stats.kind === 'file' ? item.stats.size : 0;
    if (outcome === 'keep-both') {
      this.toKeepBoth.push(item);
    } else if (outcome === 'copied') {
      progress.filesCopied++;
    } else {
      progress.filesSkipped++;
      progress.bytesDone += size;
      if (outcome === 'present') progress.bytesResumed += size;
    }
  }
}
