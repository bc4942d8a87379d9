// The `Task`s that run a put or a sync from this machine to each of many hosts.
import { reason } from '../base/errors';
import type { FileSystem, Located, Reader } from '../files/file-system';
import type { Job, JobSpec } from '../files/job';
import { asRoot } from '../files/site';
import type { Sites } from '../files/sites';
import {
  describePlan,
  describeStep,
  planSync,
  previewSync,
  type SyncOptions,
  type SyncPlan,
  syncJob,
} from '../files/sync';
import { addError, type HostContext, type HostRun, type Task } from './fan-out';

export interface PushSetting {
  sites: Sites;
  /** The target path as it was typed, so that `~` resolves to each host's own home. */
  target: Buffer;
  sudo?: boolean;
  newJob(ends: [FileSystem, FileSystem], spec: JobSpec, onNotice: (text: string) => void): Job;
}

export interface PushOutcome {
  plan?: SyncPlan<Reader>;
  job?: Job;
}

/** What a put sends to one host. */
export interface PutSource {
  from: FileSystem;
  spec: Omit<JobSpec, 'target'>;
  close?(): void;
}

const addLines = (output: Buffer[], lines: string[]): void => {
  if (lines.length > 0) output.push(Buffer.from(`${lines.join('\n')}\n`));
};

/** A host's steps and summary go to its run's stdout, and notices and failures to its stderr. */
export class Push {
  readonly outcomes = new Map<HostRun, PushOutcome>();

  constructor(private readonly setting: PushSetting) {}

  put(sourceFor: (signal: AbortSignal) => PutSource): Task {
    return this.task('the copy', async (context, to) => {
      const { from, spec, close } = sourceFor(context.signal);
      await this.runJob(context, [from, to.fs], { ...spec, target: to.path }).finally(close);
    });
  }

  preview(source: Located, options: SyncOptions): Task {
    return this.task('the comparison', async ({ run, signal }, to) => {
      const plan = await previewSync(source, to, options, signal);
      this.report(run, plan);
      addLines(run.stdout, [describePlan(plan)]);
    });
  }

  /** `approve` throws to stop a host's plan from being carried out. */
  sync(
    source: Located,
    options: SyncOptions,
    approve: (plan: SyncPlan, context: HostContext) => unknown,
  ): Task {
    return this.task('the sync', async (context, to) => {
      const plan = await planSync(source, to, options, context.signal);
      await approve(plan, context);
      this.report(context.run, plan);
      await this.runJob(context, [source.fs, to.fs], syncJob(plan), plan);
    });
  }

  private task(name: string, work: (context: HostContext, to: Located) => Promise<void>): Task {
    const { sites, target, sudo } = this.setting;
    const runOn = async (context: HostContext): Promise<number> => {
      const { destination, run, signal } = context;
      const { fs, release } = sites.hold(sudo ? asRoot(destination) : destination);
      try {
        await fs.connect(signal);
        await work(context, { fs, path: await fs.resolve(target) });
      } finally {
        release();
      }
      return Number(run.error !== undefined);
    };
    return { name, runOn };
  }

  private report(run: HostRun, plan: SyncPlan<Reader>): void {
    this.outcomes.set(run, { plan });
    addLines(run.stdout, plan.steps.map(describeStep));
    addLines(run.stderr, plan.notices);
    this.addFailures(run, plan.problems);
  }

  private async runJob(
    context: HostContext,
    ends: [FileSystem, FileSystem],
    spec: JobSpec,
    plan?: SyncPlan,
  ): Promise<void> {
    const { run, signal, connection, setSilent } = context;
    const job = this.setting.newJob(ends, spec, (text) => addLines(run.stderr, [text]));
    this.outcomes.set(run, { plan, job });
    // After a lost connection the job retries for minutes, so give up the concurrency slot to other hosts.
    void connection.closed.then(() => {
      if (job.isRunning) setSilent(true);
    });
    await job.run(signal, plan).finally(() => this.addFailures(run, job.failures));
    addLines(run.stdout, [job.summary]);
  }

  /**
   * The last failure becomes the run's error and the others go to its stderr, so that each is shown once and
   * in order.
   */
  private addFailures(run: HostRun, failures: Error[]): void {
    const messages = failures.map(reason);
    const last = messages.pop();
    addLines(run.stderr, messages);
    if (last !== undefined) addError(run, last);
  }
}
