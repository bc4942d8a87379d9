// What has changed in a folder of this machine. Events say where to look first, and a rescan finds what they missed.
import { monotonicClock } from '../../base/clock';
import { FolderEvents } from './events';
import { type StampHooks, Stamps } from './stamps';

/** The rest after a rescan: at least so many milliseconds, and at least so many times what it took. */
const REST = {
  usual: { milliseconds: 5000, times: 100 },
  withUnwatchedFolders: { milliseconds: 5000, times: 10 },
  afterLostEvents: { milliseconds: 1000, times: 3 },
};
/** A rescan gives way to the watch's other work this often. */
const SLICE_MILLISECONDS = 50;

export interface ChangeHooks extends Omit<StampHooks, 'onFolderGone'> {
  /** At once, and before the path has been looked at. */
  onEvent(path: string): void;
  /** An event named it, and it is still there. A disk with coarse times can give two versions one stamp. */
  onTouched(path: string): void;
  onNotice(text: string): void;
}

/** Its methods are to be called one at a time. */
export class Changes {
  private readonly events: FolderEvents;
  private readonly stamps: Stamps;
  private hasUnwatchedFolders = false;
  /** The latest rescan. It has `remaining` folders while it is under way, and its cost is in milliseconds. */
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

  /** When `catchUp` next has something to do. */
  get dueAt(): number {
    return this.events.hasHints || this.rescan.remaining ? 0 : this.nextRescanAt;
  }

  /** Watches all of the folder anew, and reports how it differs from what was seen before. */
  async scanAll(root: Buffer): Promise<void> {
    const startedAt = monotonicClock.now();
    await this.stamps.scanAll(root);
    const endedAt = monotonicClock.now();
    this.rescan = { startedAt, endedAt, cost: endedAt - startedAt };
  }

  /** Does a slice of the rescan if one is due, and looks at what events have named. */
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
