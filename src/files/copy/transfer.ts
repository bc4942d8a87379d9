import { setImmediate as nextTurn } from 'node:timers/promises';
import { mapLimited, Semaphore, TaskGroup } from '../../base/async';
import { pathKey } from '../../base/byte-path';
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
/** Streamed files hold no handle, and each waits for the rest of its batch. */
const STREAMED_AT_ONCE = { least: 1024, most: 4096, perMillisecond: 80 };
/** Calls on this machine's disk do not give way to the network, so the network is given a turn after this many files. */
const FILES_PER_TURN = 128;
/**
 * The most that the files under way can have copied without a record of it. With `MAX_IN_FLIGHT_BYTES` and the
 * journal's lag, that keeps what a kill makes us send again under 64 MiB.
 */
const UNRECORDED_BYTES = 3 * CHECKPOINT_BYTES;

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

  constructor(
    private readonly context: CopyContext,
    private readonly gate: Gate,
    private readonly hooks: TransferHooks,
  ) {}

  async copy(roots: Found[]): Promise<void> {
    const { gate } = this;
    const walk = new Walk(this.context, gate, { ...this.hooks, fail: this.fail });
    for (const { from, stats } of roots) if (stats.kind === 'folder') gate.folders.noteSource(from);
    for (const root of roots) walk.addRoot(root);
    await this.passAll(walk.files(), (file) => gate.pass(file));
    // Links come after files, so that nothing in this transfer can be written through one that it made.
    await this.passAll(walk.links, (link) => gate.pass(link));
    // By now every source has its own name, so none of those can be chosen for a second copy.
    await this.passAll(this.toKeepBoth.splice(0), (item) => gate.keepBoth(item));
    this.folders = this.folders.concat(walk.folders);
    this.context.signal.throwIfAborted();
  }

  /** The source folders, by `pathKey`, whose targets have been made or found, and are still to be finished. */
  get openFolders(): Set<string> {
    return new Set(this.folders.map(({ from }) => pathKey(from)));
  }

  /** Deepest first: filling a folder changes its time, and its final mode may shut us out. */
  async finishFolders(): Promise<void> {
    const { options, retry, signal } = this.context;
    const folders = this.folders.splice(0);
    if (!options.preserve && !options.move) return;
    for (const level of byDepth(folders, ({ from }) => pathKey(from)).reverse()) {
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

  private async passAll(
    items: AsyncIterable<Found> | Iterable<Found>,
    pass: (item: Found) => Promise<Outcome>,
  ): Promise<void> {
    const room = new Semaphore(UNRECORDED_BYTES);
    const copies = new TaskGroup();
    let count = 0;
    for await (const item of items) {
      if (++count % FILES_PER_TURN === 0) await nextTurn();
      const weight = Math.min(
        Math.max(item.stats.size, Math.floor(UNRECORDED_BYTES / this.filesAtOnce(item))),
        CHECKPOINT_BYTES,
      );
      await room.acquire(weight);
      if (this.context.signal.aborted) break;
      copies.add(
        pass(item)
          .then(
            (outcome) => this.count(item, outcome),
            (error: unknown) => this.fail(error, item),
          )
          .finally(() => room.release(weight)),
      );
    }
    await copies.finish();
  }

  private filesAtOnce({ fresh }: Found): number {
    const { source, target } = this.context;
    const roundTrip = source.roundTripMilliseconds + target.roundTripMilliseconds;
    const { least, most, perMillisecond } = STREAMED_AT_ONCE;
    if (this.gate.carrier.isStreaming) return Math.min(Math.max(perMillisecond * roundTrip, least), most);
    return Math.min(
      Math.max(FILES_PER_MILLISECOND * roundTrip, fresh ? MIN_FILES_AT_ONCE : FILES_AT_ONCE),
      FILES_AT_ONCE,
    );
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
