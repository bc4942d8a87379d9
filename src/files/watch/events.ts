// Collects change events, from one fs.watch for each folder. They are only hints, since some events are never
// delivered.
import type { FSWatcher } from 'node:fs';
import { monotonicClock } from '../../base/clock';
import { errorCode, reason } from '../../base/errors';
import { watchFolder } from '../../system/disks';
import { outermost } from '../sync/scope';
import { pathIn } from './stamps';

/**
 * inotify drops events once 16,384 are unread, and Node does not report that. A burst of this size suggests
 * that it happened.
 */
const BURST = { events: 1000, milliseconds: 1000 };
/** Events for more paths than this are dropped, and left for a rescan to find. */
const MAX_HINTS = 10_000;

/** All the watches of a process share one queue in the kernel, so their events are counted together. */
const bursts = { recentEvents: 0, lastAt: Number.NEGATIVE_INFINITY };

function countEvent(): void {
  const reset = (): void => {
    bursts.recentEvents = 0;
  };
  if (bursts.recentEvents === 0) setTimeout(reset, BURST.milliseconds).unref();
  bursts.recentEvents++;
  if (bursts.recentEvents >= BURST.events) bursts.lastAt = monotonicClock.now();
}

export interface EventHooks {
  /** Returns false if the path is of no interest. */
  onEvent(path: string): boolean;
  onUnwatchable(why: string): void;
}

export class FolderEvents {
  private readonly watchers = new Map<string, FSWatcher | undefined>();
  private readonly hints = new Set<string>();
  private lastDroppedAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly hooks: EventHooks) {}

  /** The last time at which events may have been lost. */
  get lastLossAt(): number {
    return Math.max(bursts.lastAt, this.lastDroppedAt);
  }

  get hasHints(): boolean {
    return this.hints.size > 0;
  }

  takeHints(): string[] {
    const paths = outermost(this.hints);
    this.hints.clear();
    return paths;
  }

  isWatching(folder: string): boolean {
    return this.watchers.has(folder);
  }

  /**
   * Starts watching a folder. Any earlier watcher for the path is replaced, since a watcher follows its
   * folder through a rename, and another folder may have the name by now.
   */
  watch(folder: string, path: Buffer): void {
    try {
      const watcher = watchFolder(path, folder === '', (name) =>
        this.note(name ? pathIn(folder, name) : folder),
      );
      watcher?.on('error', () => this.unwatch(folder));
      this.watchers.get(folder)?.close();
      this.watchers.set(folder, watcher);
    } catch (error) {
      this.unwatch(folder);
      const code = errorCode(error) ?? '';
      // The sync itself reports a folder that cannot be read.
      if (/^(ENOENT|ENOTDIR|EACCES|EPERM)$/.test(code)) return;
      const isLimit = /^(ENOSPC|EMFILE)$/.test(code);
      this.hooks.onUnwatchable(
        isLimit ? "the system's limit on watched folders has been reached" : reason(error),
      );
    }
  }

  unwatch(folder: string): void {
    this.watchers.get(folder)?.close();
    this.watchers.delete(folder);
  }

  close(): void {
    for (const folder of this.watchers.keys()) this.unwatch(folder);
  }

  private note(path: string): void {
    countEvent();
    if (this.hints.has(path) || !this.hooks.onEvent(path)) return;
    if (this.hints.size < MAX_HINTS) this.hints.add(path);
    else this.lastDroppedAt = monotonicClock.now();
  }
}
