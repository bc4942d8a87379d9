import { Canceller, deferred } from '../base/async';
import { Cancelled, Failure, reason } from '../base/errors';
import { Observable } from '../base/observable';
import type { AskClash } from './decide/clash';
import type { FileError } from './file-system';
import { isSync, Job } from './job';
import { QueueFile, type TransferRequest } from './queue-file';
import { isRecordOf, type ResumeRecord, ResumeStore } from './resume/store';
import { LOCAL, type Site, siteName } from './site';
import type { Sites } from './sites';
import { replan, type SyncPlan } from './sync';
import type { Watch } from './watch/watch';

const MAX_QUEUED = 1000;
const MAX_FINISHED = 50;

export interface Queued extends TransferRequest {
  state: 'waiting' | 'running' | 'paused' | 'done' | 'failed' | 'cancelled';
  /** A sync's plan, as the user confirmed it. It is used for one run; a later run plans again. */
  plan?: SyncPlan;
  /** The latest run. */
  job?: Job;
  error?: string;
  /**
   * True for a sync that has finished its first run and is watching for changes. It does not block other
   * transfers.
   */
  isWatching?: boolean;
  /** Why a watch is not keeping its target up to date at the moment, if it is not. */
  trouble?: string;
  /** Present until the run has really ended, which is a little after it is told to stop. */
  run?: { canceller: Canceller; ended: Promise<void> };
}

export interface QueueHooks {
  askClash: AskClash;
  /** Shows the user a sync's new plan, and returns the part that they accept. Undefined pauses the sync. */
  confirmPlan(plan: SyncPlan, target: Site, signal: AbortSignal): Promise<SyncPlan | undefined>;
  /**
   * Wraps each run, which it must start by calling `run`, so that it can inspect the target before and after.
   */
  around?(item: Queued, job: Job, plan: SyncPlan | undefined, run: () => Promise<void>): Promise<void>;
  onEnded(item: Queued): void;
  onNotice(text: string): void;
  onProblem(error: unknown): void;
}

const isOver = ({ state }: Queued): boolean => state === 'done' || state === 'cancelled';

/**
 * The progress to save. A run that has only just started has counted little or nothing yet, so the previous
 * run's figures are kept until it has.
 */
function reachedBy({ job, reached }: Queued): Queued['reached'] {
  const { bytesDone = 0, bytesTotal = 0 } = job?.progress ?? {};
  return bytesDone > 0 || bytesTotal > (reached?.bytesTotal ?? 0) ? { bytesDone, bytesTotal } : reached;
}

/**
 * The deck's transfers, run in order and one at a time for each host. Unfinished ones are saved for the next
 * deck.
 */
export class TransferQueue extends Observable {
  items: Queued[];
  private bytesPerSecond = 0;
  private readonly file: QueueFile;
  private readonly store: ResumeStore;

  constructor(
    private readonly sites: Sites,
    stateFolder: string,
    private readonly hooks: QueueHooks,
  ) {
    super();
    this.store = new ResumeStore(stateFolder);
    this.file = new QueueFile(stateFolder);
    // Restored transfers start paused: opening the deck should not by itself log in anywhere, or ask for a
    // password.
    this.items = this.file
      .adopt(hooks.onProblem)
      .map((request) => ({ ...request, reached: this.reachedAfterKill(request), state: 'paused' }));
  }

  having(...states: Queued['state'][]): Queued[] {
    return this.items.filter(({ state }) => states.includes(state));
  }

  /** The speed limit in bytes a second, shared by all transfers. 0 means no limit. */
  get limit(): number {
    return this.bytesPerSecond;
  }

  set limit(bytesPerSecond: number) {
    this.bytesPerSecond = bytesPerSecond;
    this.update();
  }

  add(request: TransferRequest, plan?: SyncPlan): Queued {
    const describe = ({ from, to, spec }: TransferRequest): string =>
      JSON.stringify([from, to, spec.sources, spec.target, !spec.move, isSync(spec)]);
    const same = this.items.find(
      (item) => !isOver(item) && !(plan && item.run) && describe(item) === describe(request),
    );
    if (same) {
      // The user has asked again, so the new spec replaces the old, along with any earlier "for all" answer
      // about clashes.
      if (!same.run) Object.assign(same, { spec: request.spec, plan });
      this.resume(same);
      return same;
    }
    if (this.items.length >= MAX_QUEUED)
      throw new Failure(`queue a transfer: there are already ${MAX_QUEUED}`);
    const item: Queued = { ...request, plan, state: 'waiting' };
    this.items.push(item);
    this.update();
    return item;
  }

  /** Resolves once the transfer is neither waiting nor running. */
  whenSettled(item: Queued): Promise<void> {
    const settled = deferred();
    const check = (): void => {
      if (item.state !== 'waiting' && item.state !== 'running') settled.resolve();
    };
    check();
    return settled.promise.finally(this.watch(check));
  }

  pause(item: Queued): void {
    if (item.state !== 'running' && item.state !== 'waiting') return;
    item.state = 'paused';
    item.plan = undefined;
    item.run?.canceller.abort();
    this.update();
  }

  /** Queues a paused or failed transfer again. */
  resume(item: Queued): void {
    if (item.state !== 'paused' && item.state !== 'failed') return;
    item.state = 'waiting';
    this.update();
  }

  /** Stops a transfer permanently, and removes its partial files. */
  async cancel(item: Queued): Promise<void> {
    if (isOver(item)) return;
    const mayHaveBegun = item.state !== 'waiting' || item.job !== undefined;
    item.state = 'cancelled';
    item.run?.canceller.abort();
    this.update();
    await item.run?.ended;
    // The cancel has to succeed even if the host cannot be reached.
    if (mayHaveBegun)
      await this.withJob(item, (job) => job.discard(new Canceller().signal)).catch((error: unknown) =>
        this.hooks.onNotice(`Cancelled, but its partial files may be left: ${reason(error)}`),
      );
    this.hooks.onEnded(item);
  }

  shift(item: Queued, by: number): void {
    const from = this.items.indexOf(item);
    this.items.splice(from, 1);
    this.items.splice(Math.max(0, from + by), 0, item);
    this.update();
  }

  clearFinished(): void {
    this.items = this.items.filter((item) => !isOver(item));
    this.update();
  }

  /** Pauses everything, and resolves when the resume records are up to date. */
  async suspend(): Promise<void> {
    for (const item of [...this.having('waiting'), ...this.having('running')]) this.pause(item);
    await Promise.all(this.items.map(({ run }) => run?.ended));
  }

  /**
   * Estimates a restored transfer's progress. If the deck was killed, the saved figures are out of date, so
   * the resume records are used where they show more.
   */
  private reachedAfterKill({ spec, reached }: TransferRequest): Queued['reached'] {
    const records = this.store
      .records()
      .flatMap((file) => file.readIfUnderstood() ?? [])
      .filter((record) => isRecordOf(record, spec));
    const total = (count: (record: ResumeRecord) => number): number =>
      records.reduce((sum, record) => sum + count(record), 0);
    const bytesTotal = Math.max(
      reached?.bytesTotal ?? 0,
      total(({ source }) => source.size),
    );
    const bytesDone = Math.max(
      reached?.bytesDone ?? 0,
      total(({ confirmed }) => confirmed),
    );
    return bytesTotal > 0 ? { bytesDone, bytesTotal } : undefined;
  }

  private update(): void {
    const hostsOf = ({ from, to }: TransferRequest): string[] =>
      from === LOCAL && to === LOCAL ? [LOCAL] : [from, to].filter((site) => site !== LOCAL).map(siteName);
    const busy = new Set(this.items.filter(({ run, isWatching }) => run && !isWatching).flatMap(hostsOf));
    for (const item of this.having('waiting')) {
      const isFree = !hostsOf(item).some((host) => busy.has(host));
      for (const host of hostsOf(item)) busy.add(host);
      if (isFree) this.start(item);
    }
    const running = this.having('running').filter(({ isWatching }) => !isWatching);
    for (const { job } of running) if (job) job.flow.bytesPerSecond = this.bytesPerSecond / running.length;
    const forgotten = new Set(this.items.filter(isOver).slice(0, -MAX_FINISHED));
    this.items = this.items.filter((item) => !forgotten.has(item));
    try {
      for (const item of this.items) item.reached = reachedBy(item);
      this.file.save(this.items.filter((item) => !isOver(item)));
    } catch (error) {
      this.hooks.onProblem(error);
    }
    this.changed();
  }

  private start(item: Queued): void {
    const canceller = new Canceller();
    item.state = 'running';
    item.error = undefined;
    const ended = this.withJob(item, async (job) => {
      item.job = job;
      let error: unknown;
      try {
        const { problem, watch } = await this.runOnce(item, job, canceller.signal);
        await watch?.follow().finally(() => watch.stop());
        error = job.failures[0] ?? problem;
      } catch (thrown) {
        error = thrown;
      }
      item.spec.clash = job.clashes.choiceForAll;
      item.run = undefined;
      item.isWatching = false;
      item.trouble = undefined;
      if (!canceller.signal.aborted) {
        if (error instanceof Cancelled) item.state = 'paused';
        else item.state = error ? 'failed' : 'done';
        item.error = item.state === 'failed' ? reason(error) : undefined;
        this.hooks.onEnded(item);
      }
      this.update();
    });
    item.run = { canceller, ended };
  }

  /**
   * A separate method so that the plan, which may be large, can be garbage collected while a watch goes on.
   */
  private async runOnce(
    item: Queued,
    job: Job,
    signal: AbortSignal,
  ): Promise<{ problem?: FileError; watch?: Watch }> {
    const plan = isSync(item.spec) ? await this.planFor(item, job, signal) : undefined;
    const run = (): Promise<void> => job.run(signal, plan);
    await Promise.all([job.source.connect(signal), job.target.connect(signal)]);
    await (this.hooks.around?.(item, job, plan, run) ?? run());
    if (!plan?.options.watch) return { problem: plan?.problems[0] };
    return { watch: await this.watchAfter(item, plan, job.failures, signal) };
  }

  private async watchAfter(
    item: Queued,
    first: SyncPlan,
    failures: FileError[],
    signal: AbortSignal,
  ): Promise<Watch> {
    const { hooks, store } = this;
    const { source, target, options } = first;
    const onFailure = (failure: FileError): void => {
      item.error = reason(failure);
      hooks.onProblem(failure);
      this.changed();
    };
    const { Watch } = await import('./watch/watch');
    const watch = new Watch(source, target, options, signal, {
      newJob: () => new Job(source.fs, target.fs, item.spec, { store, ...hooks }),
      run: async (job, plan, signal) => {
        job.flow.bytesPerSecond = this.bytesPerSecond;
        item.job = job;
        this.changed();
        await job.run(signal, plan).finally(() => this.changed());
        hooks.onEnded({ ...item, error: undefined });
      },
      onFailure,
      onRecovered: () => {
        item.error = undefined;
        this.changed();
      },
      onTrouble: (trouble) => {
        item.trouble = trouble;
        this.changed();
      },
      onNotice: hooks.onNotice,
    });
    item.isWatching = true;
    hooks.onEnded(item);
    this.update();
    const earlier = [...first.problems, ...failures];
    if (earlier[0]) onFailure(earlier[0]);
    watch.noteFirstSync(first, earlier);
    return watch;
  }

  private async planFor(item: Queued, { source, target }: Job, signal: AbortSignal): Promise<SyncPlan> {
    const agreed = item.plan;
    item.plan = undefined;
    if (agreed) return agreed;
    const plan = await replan(source, target, item.spec, signal);
    if (plan.steps.length === 0 && !plan.changesTopMode) return plan;
    const confirmed = await this.hooks.confirmPlan(plan, item.to, signal);
    if (!confirmed) throw new Cancelled();
    if (item.spec.sync) item.spec.sync = confirmed.options;
    return confirmed;
  }

  private async withJob(
    { from, to, spec }: TransferRequest,
    work: (job: Job) => Promise<void>,
  ): Promise<void> {
    const source = this.sites.hold(from);
    const target = this.sites.hold(to);
    try {
      await work(new Job(source.fs, target.fs, spec, { store: this.store, ...this.hooks }));
    } finally {
      source.release();
      target.release();
    }
  }
}
