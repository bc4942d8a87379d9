// `sync --watch`: small syncs, one after another, each of only what has changed in a folder of this machine.
import { abortable, Canceller, deferred, onAbort, sleep } from '../../base/async';
import { monotonicClock } from '../../base/clock';
import { ignore, LinkError, reason } from '../../base/errors';
import { FileError, type Located } from '../file-system';
import type { Job } from '../job';
import { planSync, type SyncOptions, type SyncPlan, type SyncScope } from '../sync';
import type { Filter } from '../sync/filter';
import { isWithin, type Round, WatchSchedule } from './schedule';
import { WatchedSource } from './source';
import { widenForNameClashes } from './twins';

/** Unmounting a disk causes no event, so the source folder is checked this often. */
const CHECK_MILLISECONDS = 1000;
const RELINK_MILLISECONDS = 1000;
/** The most paths to remember as modified. Further changes are judged by size and mtime alone. */
const MAX_MODIFIED_PATHS = 200_000;

export interface WatchHooks {
  /** Wraps each planning step, for example to show that it is in progress. */
  planning?(work: Promise<SyncPlan>): Promise<SyncPlan>;
  newJob(plan: SyncPlan): Job;
  run(job: Job, plan: SyncPlan, signal: AbortSignal): Promise<void>;
  onNotice(text: string): void;
  /**
   * Reports a failure, usually on its second occurrence. It is retried, and is not reported again while its
   * message is the same.
   */
  onFailure(error: FileError): void;
  /** A retry has succeeded after failures were reported. */
  onRecovered(): void;
  /**
   * Called with the reason why the target is not being kept up to date, and with undefined once it is again.
   */
  onTrouble?(trouble: string | undefined): void;
}

const hasWork = (plan: SyncPlan): boolean => plan.steps.length + plan.retimed.length > 0 || plan.topDiffers;

export class Watch {
  private readonly schedule = new WatchSchedule();
  private readonly folder: WatchedSource;
  /**
   * Paths to compare by content, since a file can be replaced by one with the same size and mtime, as by `cp
   * -p`.
   */
  private readonly modified = new Set<string>();
  private wake = deferred();
  private hasNewRules = false;
  private applying: Canceller | undefined;
  /**
   * Set once the source has vanished or been emptied. It is never cleared, because there is no way to tell
   * when the source has all its files back.
   */
  private hasStoppedDeleting = false;
  private isLinkDown = false;
  private trouble: string | undefined;
  private readonly recentTimes = new Map<string, number>();
  private readonly reported = new Set<string>();

  constructor(
    private readonly source: Located,
    private readonly target: Located,
    private readonly options: SyncOptions,
    private readonly signal: AbortSignal,
    private readonly hooks: WatchHooks,
  ) {
    this.folder = new WatchedSource(source, options, signal, {
      onEvent: () => this.wake.resolve(),
      onChange: (path, isModified) => {
        if (isModified) this.noteModified(path);
        this.noteChange(path);
      },
      onGone: (path) => this.schedule.noteGone(path, monotonicClock.now()),
      onNewRules: () => {
        this.hasNewRules = true;
        this.applying?.abort();
      },
      onNotice: hooks.onNotice,
    });
  }

  /**
   * Starts watching. If this is called before the first sync is planned, `follow` need not compare the whole
   * tree again.
   */
  start(): Promise<void> {
    return this.folder.start();
  }

  stop(): void {
    this.folder.changes.close();
  }

  /**
   * Records the results of the first sync. The caller should then drop its reference to the plan, which may
   * be large.
   */
  noteFirstSync(plan: SyncPlan, failures: FileError[]): void {
    this.noteCopies(plan);
    this.noteTimes(plan);
    for (const { message } of failures) this.reported.add(message);
    if (failures.length > 0)
      this.schedule.noteFailure({ paths: [''], mayDelete: false, failures: 3 }, monotonicClock.now());
  }

  /** Syncs each change after the first sync, until the signal is aborted. */
  async follow(): Promise<never> {
    const { schedule, folder } = this;
    // Fills the cache, so that the first change saves a round trip. If this fails, the sync asks again.
    await this.target.fs.canRename().catch(ignore);
    for (;;) {
      this.signal.throwIfAborted();
      // Catch up before each round, so that a deletion does not become due while more of its events are
      // unexamined.
      await folder.catchUp();
      const filter = await this.checkSource();
      this.showTrouble();
      const now = monotonicClock.now();
      const round = filter && schedule.take(now);
      const dueAt = filter ? Math.min(schedule.dueAt, folder.changes.dueAt) : Number.POSITIVE_INFINITY;
      if (filter && round) await this.run(round, filter);
      else await this.idle(Math.min(dueAt - now, CHECK_MILLISECONDS));
    }
  }

  private noteChange(path: string): void {
    this.schedule.noteChange(path, monotonicClock.now());
  }

  private noteModified(path: string): void {
    if (this.modified.size < MAX_MODIFIED_PATHS) this.modified.add(path);
  }

  private takeModified(paths: string[]): Set<string> {
    const scope = new Set(paths);
    const taken = new Set([...this.modified].filter((path) => isWithin(path, scope)));
    for (const path of taken) this.modified.delete(path);
    return taken;
  }

  private async idle(milliseconds: number): Promise<void> {
    this.wake = deferred();
    await abortable(this.wake.promise, this.signal).finally(
      monotonicClock.after(Math.max(milliseconds, 1), this.wake.resolve),
    );
  }

  /**
   * Returns the filter, after restarting the watching if the folder was replaced or its rules changed.
   * Undefined while there is no source.
   */
  private async checkSource(): Promise<Filter | undefined> {
    const { folder } = this;
    if (folder.filter && !(await folder.isStillThere())) this.stopDeleting('has vanished');
    else if (folder.filter && !this.hasNewRules) return folder.filter;
    this.hasNewRules = false;
    await folder
      .start()
      .catch((error: unknown) => (error instanceof FileError ? this.report(error) : Promise.reject(error)));
    if (folder.filter) this.noteChange('');
    return folder.filter;
  }

  private stopDeleting(what: string): void {
    const { source, options } = this;
    const consequence =
      options.delete && !this.hasStoppedDeleting
        ? '; nothing more is deleted until the sync is started again'
        : '';
    this.hooks.onNotice(`${source.fs.describe(source.path)} ${what}${consequence}`);
    this.hasStoppedDeleting = true;
  }

  private showTrouble(): void {
    const troubles: [boolean | undefined, string][] = [
      [this.isLinkDown, 'the link is down'],
      [!this.folder.filter, 'the source cannot be read'],
      [this.hasStoppedDeleting && this.options.delete, 'no longer deleting'],
    ];
    const trouble = troubles.find(([applies]) => applies)?.[1];
    if (trouble !== this.trouble) this.hooks.onTrouble?.(trouble);
    this.trouble = trouble;
  }

  private async run(round: Round, filter: Filter): Promise<void> {
    const modified = this.takeModified(round.paths);
    const mayHaveChanged = (relative: string): boolean => modified.has(relative);
    const paths = await widenForNameClashes(this.source.path, round.paths);
    let failures: FileError[] | undefined;
    try {
      const plan = await this.plan({ paths, filter, recentTimes: this.recentTimes, mayHaveChanged });
      failures = await this.apply(await this.holdDeletions(plan, round), paths);
    } catch (error) {
      if (error instanceof FileError) failures = [error];
      else if (error instanceof LinkError) await this.afterLostLink(round, error);
      else throw error;
    }
    if (failures?.length !== 0) for (const path of modified) this.noteModified(path);
    if (!failures) return;
    if (failures.length > 0) this.schedule.noteFailure(round, monotonicClock.now());
    else if (round.failures > 0 && this.reported.size > 0) this.noteRecovery();
    // A first failure is usually a file that an editor was still writing, so it is retried before it is
    // reported.
    if (round.failures > 0 || round.mayDelete) for (const failure of failures) this.report(failure);
  }

  /**
   * Runs a plan, and returns its failures. Undefined if it was dropped because the ignore rules changed: a
   * file that has just been ignored must not be uploaded under the old rules.
   */
  private async apply(plan: SyncPlan, paths: string[]): Promise<FileError[] | undefined> {
    const { hooks, signal } = this;
    if ((await plan.filter.git?.isCurrent(paths)) === false) this.hasNewRules = true;
    if (this.hasNewRules) return undefined;
    const failures = [...plan.problems];
    if (hasWork(plan)) {
      const job = hooks.newJob(plan);
      const applying = new Canceller();
      this.noteCopies(plan);
      const stopListening = onAbort(signal, (cause) => applying.abort(cause));
      this.applying = applying;
      try {
        await hooks.run(job, plan, applying.signal).finally(stopListening);
      } catch (error) {
        if (signal.aborted || !applying.signal.aborted) throw error;
        await hooks.newJob(plan).discard(signal);
        return undefined;
      }
      failures.push(...job.failures);
    } else if (failures.length === 0) for (const text of plan.notices) hooks.onNotice(text);
    if (failures.length === 0) this.noteTimes(plan);
    return failures;
  }

  private async afterLostLink({ paths }: Round, error: LinkError): Promise<void> {
    this.noteLostLink(`${reason(error)}; still trying`);
    for (const path of paths) this.noteChange(path);
    await sleep(RELINK_MILLISECONDS, this.signal);
  }

  private readonly noteLostLink = (text: string): void => {
    this.hooks.onNotice(text);
    this.isLinkDown = true;
    this.showTrouble();
  };

  private async plan(scope: SyncScope): Promise<SyncPlan> {
    const options = { ...this.options, delete: this.options.delete && !this.hasStoppedDeleting };
    const work = planSync(this.source, this.target, options, this.signal, this.noteLostLink, scope);
    const plan = await (this.hooks.planning?.(work) ?? work);
    this.isLinkDown = false;
    return plan;
  }

  /**
   * Postpones a plan's deletions, unless they are due and there is no sign that the source is missing or
   * unmounted.
   */
  private async holdDeletions(plan: SyncPlan, { mayDelete }: Round): Promise<SyncPlan> {
    const removals = plan.steps.filter((step) => 'under' in step);
    if (removals.length === 0) return plan;
    if (mayDelete && (await this.folder.isStillThere())) {
      const missing = removals.map(({ relative }) => relative);
      const objection = plan.options.delete && (await this.folder.reasonNotToDelete(missing));
      if (!objection) return plan;
      this.stopDeleting(objection);
    }
    const toDelete = new Set(removals.map(({ under }) => under));
    for (const path of toDelete) this.schedule.noteGone(path, monotonicClock.now());
    const steps = plan.steps.filter((step) => !('under' in step || isWithin(step.relative, toDelete)));
    return { ...plan, steps };
  }

  private noteCopies({ steps }: SyncPlan): void {
    for (const { action, relative } of steps) if (action === 'add') this.folder.changes.noteCopied(relative);
  }

  private noteTimes({ steps, recentTimes }: SyncPlan): void {
    for (const { relative } of steps) this.recentTimes.delete(relative);
    for (const [relative, mtime] of recentTimes) this.recentTimes.set(relative, mtime);
  }

  private noteRecovery(): void {
    this.reported.clear();
    this.hooks.onRecovered();
  }

  private report(error: FileError): void {
    if (!this.reported.has(error.message)) this.hooks.onFailure(error);
    this.reported.add(error.message);
  }
}
