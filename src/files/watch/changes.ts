// Detects changes in a local folder. fs.watch events say where to look first, and a periodic rescan finds
// what they missed.
import { monotonicClock } from '../../base/clock';
import { FolderEvents } from './events';
import { type StampHooks, Stamps } from './stamps';

/** The pause after a rescan: at least `milliseconds`, and at least `times` as long as the rescan took. */
const REST = {
  usual: { milliseconds: 5000, times: 100 },
  withUnwatchedFolders: { milliseconds: 5000, times: 10 },
  afterLostEvents: { milliseconds: 1000, times: 3 },
};
/** A rescan runs in slices of this length, so that it does not hold up the watch's syncs. */
const SLICE_MILLISECONDS = 50;

export interface ChangeHooks extends Omit<StampHooks, 'onFolderGone'> {
  /** Called as soon as an event arrives, before the path has been examined. */
  onEvent(path: string): void;
  /**
   * An event named this path, and it still exists. It may have changed even with the same stamp, on a disk
   * with coarse times.
   */
  onTouched(path: string): void;
  onNotice(text: string): void;
}

/** Calls to its methods must not overlap. */
export class Changes {
  private readonly events: FolderEvents;
  private readonly stamps: Stamps;
  private hasUnwatchedFolders = false;
  /**
   * The latest rescan. `remaining` is set while it is in progress. `cost` is the time spent on it, in
   * milliseconds.
   */
  private rescan: {
    startedAt: number;
    endedAt: number;
    cost: number;
    remaining?: Iterator<string, undefined>;
  } = { startedAt: 0, endedAt: 0, cost: 0 };

  constructor(
    signal: AbortSignal,
    private readonly hooks: ChangeHooks,
  ) {
    this.events = new FolderEvents({
      onEvent(path) {
        const isWanted = hooks.isWanted(path, true) || hooks.isWanted(path, false);
        if (isWanted) hooks.onEvent(path);
        return isWanted;
      },
      onUnwatchable: (why) => {
        if (!this.hasUnwatchedFolders)
          hooks.onNotice(
            `not every folder can be watched: ${why}; changes there are found by scanning, and later`,
          );
        this.hasUnwatchedFolders = true;
      },
    });
    this.stamps = new Stamps(signal, {
      ...hooks,
      onFolder: (folder, disk) => {
        this.events.watch(folder, this.stamps.locate(folder));
        hooks.onFolder(folder, disk);
      },
      onFolderGone: (folder) => this.events.unwatch(folder),
    });
  }

  /** The time at which `catchUp` next has work to do. */
  get dueAt(): number {
    return this.events.hasHints || this.rescan.remaining ? 0 : this.nextRescanAt;
  }

  /**
   * Scans and watches the whole folder again, and reports each difference from the last scan through the
   * hooks.
   */
  async scanAll(root: Buffer): Promise<void> {
    const startedAt = monotonicClock.now();
    await this.stamps.scanAll(root);
    const endedAt = monotonicClock.now();
    this.rescan = { startedAt, endedAt, cost: endedAt - startedAt };
  }

  /** Runs a slice of the rescan if one is due, and examines the paths that events have named. */
  async catchUp(): Promise<void> {
    const now = monotonicClock.now();
    if (!this.rescan.remaining && now >= this.nextRescanAt)
      this.rescan = { startedAt: now, endedAt: now, cost: 0, remaining: this.stamps.folders() };
    if (this.rescan.remaining) await this.rescanSome(this.rescan.remaining);
    const hints = this.events.takeHints();
    await this.stamps.update(hints);
    for (const path of hints) if (this.stamps.has(path)) this.hooks.onTouched(path);
  }

  noteCopied(path: string): void {
    this.stamps.remember(path);
  }

  close(): void {
    this.events.close();
  }

  private get nextRescanAt(): number {
    const { startedAt, endedAt, cost } = this.rescan;
    let rest = this.hasUnwatchedFolders ? REST.withUnwatchedFolders : REST.usual;
    if (this.events.lastLossAt >= startedAt) rest = REST.afterLostEvents;
    return endedAt + Math.max(rest.milliseconds, rest.times * cost);
  }

  private async rescanSome(remaining: Iterator<string, undefined>): Promise<void> {
    const { rescan, events, stamps } = this;
    const start = monotonicClock.now();
    do {
      const { value: folder } = remaining.next();
      if (folder === undefined) {
        rescan.remaining = undefined;
        break;
      }
      if (!events.isWatching(folder)) events.watch(folder, stamps.locate(folder));
      await stamps.recheck(folder);
    } while (monotonicClock.now() < start + SLICE_MILLISECONDS);
    rescan.endedAt = monotonicClock.now();
    rescan.cost += rescan.endedAt - start;
  }
}
