// `sync --watch`: small syncs, one after another, each of only what has changed in a folder of this machine.
import { posix } from 'node:path';
import { abortable, deferred, sleep } from '../../base/async';
import { monotonicClock } from '../../base/clock';
import { LinkError, reason } from '../../base/errors';
import { FileError, type Located } from '../file-system';
import { type Filter, filterFor } from '../sync/filter';
import { planSync, type SyncOptions, type SyncPlan } from '../sync/plan';
import { survey } from '../sync/survey';
import { ancestorsOf } from '../tree';
import { Agenda, type Round } from './agenda';
import { watchChanges, widenForTwins } from './changes';
import { holdsAnyFile, identityOf } from './source-state';

/** An unmounted disk sends no word of it, so the source is looked at this often. */
const CHECK_MILLISECONDS = 1000;
/** Where changes cannot be noticed, all is compared this often. */
const BLIND_MILLISECONDS = 30_000;
const RELINK_MILLISECONDS = 1000;

export interface WatchHooks {
  /** Carries a plan out, and resolves to its failures. */
  apply(plan: SyncPlan): Promise<FileError[]>;
  onNotice(text: string): void;
  /** Something has failed twice. It will be tried again, and is not reported again while it fails in the same way. */
  onFailure(error: FileError): void;
  /** All that was reported has now gone through. */
  onRecovered(): void;
}

const hasWork = (plan: SyncPlan): boolean => plan.steps.length + plan.retimed.length > 0 || plan.topDiffers;

export class Watch {
  private readonly agenda = new Agenda();
  private wake = deferred();
  private watching: { identity: string; filter: Filter; stop(): Promise<void> } | undefined;
  private hasNewRules = false;
  /** Once the source has vanished, nothing shows when it is whole again. So this stays. */
  private hasStoppedDeleting = false;
  private nextBlindRound = Number.POSITIVE_INFINITY;
  private readonly recentTimes = new Map<string, number>();
  private readonly reported = new Set<string>();

  constructor(
    private readonly source: Located,
    private readonly options: SyncOptions,
    private readonly signal: AbortSignal,
    private readonly hooks: WatchHooks,
  ) {}

  /** Begins to notice changes. Called before the first sync is planned, it spares `follow` a second look at everything. */
  async start(): Promise<void> {
    const { source, signal } = this;
    const identity = await identityOf(source.path);
    if (!identity) return;
    const filter = await filterFor(source, this.options);
    if (filter.enter)
      await survey(source, { filter, signal, retry: (step) => step(), onProblem: () => undefined }, 'source');
    const stop = await watchChanges(await source.fs.realpath(source.path), filter.isExcluded, {
      onChange: (path) => this.noteChange(path),
      onBlind: (why) => this.goBlind(why),
    });
    this.watching = { identity, filter, stop };
  }

  async stop(): Promise<void> {
    const { watching } = this;
    this.watching = undefined;
    await watching?.stop();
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
    this.hasNewRules ||= !!this.options.gitignore && posix.basename(path) === '.gitignore';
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
    const { source, watching } = this;
    const isSame = watching?.identity === (await identityOf(source.path));
    if (watching && isSame && !this.hasNewRules) return watching.filter;
    if (watching && !isSame) this.stopDeleting('has vanished');
    this.hasNewRules = false;
    await this.stop();
    await this.start().catch((error: unknown) =>
      error instanceof FileError ? this.report(error) : Promise.reject(error),
    );
    if (this.watching) this.noteChange('');
    return this.watching?.filter;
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

  private async run(round: Round, target: Located, filter: Filter): Promise<void> {
    let failures: FileError[];
    try {
      const plan = await this.plan(round, target, filter);
      // A file that has just been ignored must not slip out under the old rules.
      if (this.hasNewRules) return;
      failures = [...plan.problems, ...(hasWork(plan) ? await this.hooks.apply(plan) : [])];
      if (failures.length === 0) this.noteTimes(plan);
    } catch (error) {
      if (error instanceof FileError) failures = [error];
      else if (error instanceof LinkError) return this.afterLostLink(round, error);
      else throw error;
    }
    if (failures.length > 0) this.agenda.noteFailure(round, monotonicClock.now());
    else if (round.failures > 0 && this.reported.size > 0) this.noteRecovery();
    // A first failure is mostly a file that an editor was still busy with.
    if (round.failures > 0 || round.mayDelete) for (const failure of failures) this.report(failure);
  }

  private async afterLostLink({ paths }: Round, error: LinkError): Promise<void> {
    this.hooks.onNotice(`${reason(error)}; still trying`);
    for (const path of paths) this.noteChange(path);
    await sleep(RELINK_MILLISECONDS, this.signal);
  }

  private async plan({ paths, mayDelete }: Round, target: Located, filter: Filter): Promise<SyncPlan> {
    const { source, signal, hooks, recentTimes } = this;
    const options = { ...this.options, delete: this.options.delete && !this.hasStoppedDeleting };
    const scope = { paths: await widenForTwins(source.path, paths), filter, recentTimes };
    const plan = await planSync(source, target, options, signal, hooks.onNotice, scope);
    const doomed = new Set(plan.steps.flatMap((step) => ('under' in step ? step.under : [])));
    if (doomed.size === 0) return plan;
    const isThere = this.watching?.identity === (await identityOf(source.path));
    if (mayDelete && isThere && options.delete && !(await holdsAnyFile(source, filter.isExcluded)))
      this.stopDeleting('has no files left');
    else if (mayDelete && isThere) return plan;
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
