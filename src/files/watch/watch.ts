// `sync --watch`: small syncs, one after another, each of only what has changed in a folder of this machine.
import { abortable, Canceller, deferred, onAbort, sleep } from '../../base/async';
import { monotonicClock } from '../../base/clock';
import { LinkError, reason } from '../../base/errors';
import { FileError, type Located } from '../file-system';
import type { Job } from '../job';
import type { Filter } from '../sync/filter';
import { planSync, type Scope, type SyncOptions, type SyncPlan } from '../sync/plan';
import { ancestorsOf } from '../tree';
import { Agenda, type Round } from './agenda';
import { widenForTwins } from './changes';
import { Doubts } from './doubts';
import { WatchedSource } from './source';

/** An unmounted disk sends no word of it, so the source is looked at this often. */
const CHECK_MILLISECONDS = 1000;
/** Where changes cannot be noticed, all is compared this often. */
const BLIND_MILLISECONDS = 30_000;
const RELINK_MILLISECONDS = 1000;

export interface WatchHooks {
  newJob(plan: SyncPlan): Job;
  run(job: Job, plan: SyncPlan, signal: AbortSignal): Promise<void>;
  onNotice(text: string): void;
  /** Something has failed twice. It will be tried again, and is not reported again while it fails in the same way. */
  onFailure(error: FileError): void;
  /** All that was reported has now gone through. */
  onRecovered(): void;
  /** Why the target is not being kept in step just now, or undefined once it is again. */
  onTrouble?(trouble: string | undefined): void;
}

const hasWork = (plan: SyncPlan): boolean => plan.steps.length + plan.retimed.length > 0 || plan.topDiffers;

export class Watch {
  private readonly agenda = new Agenda();
  private readonly folder: WatchedSource;
  private readonly doubts: Doubts;
  private wake = deferred();
  private hasNewRules = false;
  private applying: Canceller | undefined;
  /** Once the source has vanished, nothing shows when it is whole again. So this stays. */
  private hasStoppedDeleting = false;
  private isLinkDown = false;
  private trouble: string | undefined;
  private nextBlindRound = Number.POSITIVE_INFINITY;
  private readonly recentTimes = new Map<string, number>();
  private readonly reported = new Set<string>();

  constructor(
    private readonly source: Located,
    private readonly options: SyncOptions,
    private readonly signal: AbortSignal,
    private readonly hooks: WatchHooks,
  ) {
    this.doubts = new Doubts(source.path);
    this.folder = new WatchedSource(source, options, signal, {
      onChange: (path) => {
        this.doubts.note(path);
        this.noteChange(path);
      },
      onNewRules: () => {
        this.hasNewRules = true;
        this.applying?.abort();
      },
      onBlind: (why) => this.goBlind(why),
      onNotice: hooks.onNotice,
    });
  }

  /** Begins to notice changes. Called before the first sync is planned, it spares `follow` a second look at everything. */
  start(): Promise<void> {
    return this.folder.start();
  }

  stop(): Promise<void> {
    return this.folder.stop();
  }

  /** Goes on from a sync that has been run, until the signal is aborted. */
  async follow(first: SyncPlan, failures: FileError[]): Promise<never> {
    this.noteTimes(first);
    for (const { message } of failures) this.reported.add(message);
    if (failures.length > 0)
      this.agenda.noteFailure({ paths: [''], mayDelete: false, failures: 3 }, monotonicClock.now());
    await first.target.fs.canRename().catch(() => undefined);
    for (;;) {
      this.signal.throwIfAborted();
      const filter = await this.checkSource();
      this.showTrouble();
      const now = monotonicClock.now();
      if (now >= this.nextBlindRound) this.noteChange('');
      if (now >= this.nextBlindRound) this.nextBlindRound = now + BLIND_MILLISECONDS;
      const round = filter && this.agenda.take(now);
      if (filter && round) await this.run(round, first.target, filter);
      else
        await this.idle(filter ? Math.min(this.agenda.dueAt - now, CHECK_MILLISECONDS) : CHECK_MILLISECONDS);
    }
  }

  private noteChange(path: string): void {
    const wasDueAt = this.agenda.dueAt;
    this.agenda.noteChange(path, monotonicClock.now());
    if (this.agenda.dueAt < wasDueAt) this.wake.resolve();
  }

  private goBlind(why: string): void {
    if (Number.isFinite(this.nextBlindRound)) return;
    this.nextBlindRound = monotonicClock.now() + BLIND_MILLISECONDS;
    this.hooks.onNotice(
      `not every change can be noticed: ${why}; all is also compared every ${BLIND_MILLISECONDS / 1000} s`,
    );
  }

  private async idle(milliseconds: number): Promise<void> {
    this.wake = deferred();
    await abortable(this.wake.promise, this.signal).finally(
      monotonicClock.after(Math.max(milliseconds, 1), this.wake.resolve),
    );
  }

  /** Watches anew if the source is another folder now, or has other rules. Undefined while there is no source. */
  private async checkSource(): Promise<Filter | undefined> {
    const { folder } = this;
    if (folder.filter && !(await folder.isStillThere())) this.stopDeleting('has vanished');
    else if (folder.filter && !this.hasNewRules) return folder.filter;
    await folder.stop();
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

  private async run(round: Round, target: Located, filter: Filter): Promise<void> {
    const { isDoubted, settle } = await this.doubts.take(round.paths);
    const paths = await widenForTwins(this.source.path, round.paths);
    let failures: FileError[] | undefined;
    try {
      const plan = await this.plan(target, { paths, filter, recentTimes: this.recentTimes, isDoubted });
      failures = await this.apply(await this.holdDeletions(plan, round), paths);
    } catch (error) {
      if (error instanceof FileError) failures = [error];
      else if (error instanceof LinkError) await this.afterLostLink(round, error);
      else throw error;
    }
    settle(failures?.length === 0);
    if (!failures) return;
    if (failures.length > 0) this.agenda.noteFailure(round, monotonicClock.now());
    else if (round.failures > 0 && this.reported.size > 0) this.noteRecovery();
    // A first failure is mostly a file that an editor was still busy with.
    if (round.failures > 0 || round.mayDelete) for (const failure of failures) this.report(failure);
  }

  /** Undefined if the rules have changed: a file that has just been ignored must not slip out under the old ones. */
  private async apply(plan: SyncPlan, paths: string[]): Promise<FileError[] | undefined> {
    const { hooks, signal } = this;
    if ((await plan.filter.git?.isCurrent(paths)) === false) this.hasNewRules = true;
    if (this.hasNewRules) return undefined;
    const failures = [...plan.problems];
    if (hasWork(plan)) {
      const [job, applying] = [hooks.newJob(plan), new Canceller()];
      const stopListening = onAbort(signal, (cause) => applying.abort(cause));
      this.applying = applying;
      try {
        await hooks.run(job, plan, applying.signal).finally(stopListening);
      } catch (error) {
        if (signal.aborted || !applying.signal.aborted) throw error;
        return void (await hooks.newJob(plan).discard(signal));
      }
      failures.push(...job.failures);
    }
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

  private async plan(target: Located, scope: Scope): Promise<SyncPlan> {
    const options = { ...this.options, delete: this.options.delete && !this.hasStoppedDeleting };
    const plan = await planSync(this.source, target, options, this.signal, this.noteLostLink, scope);
    this.isLinkDown = false;
    return plan;
  }

  /** Takes the deletions out of a plan, unless they are due and the source is plainly all there. */
  private async holdDeletions(plan: SyncPlan, { mayDelete }: Round): Promise<SyncPlan> {
    const removals = plan.steps.filter((step) => 'under' in step);
    if (removals.length === 0) return plan;
    if (mayDelete && (await this.folder.isStillThere())) {
      const missing = removals.map(({ relative }) => relative);
      const doubt = plan.options.delete && (await this.folder.doubtAbout(missing));
      if (!doubt) return plan;
      this.stopDeleting(doubt);
    }
    const doomed = new Set(removals.map(({ under }) => under));
    for (const path of doomed) this.agenda.noteGone(path, monotonicClock.now());
    const waits = (relative: string): boolean =>
      [...ancestorsOf(relative), relative].some((path) => doomed.has(path));
    return { ...plan, steps: plan.steps.filter((step) => !('under' in step || waits(step.relative))) };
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
