import { backoff, sleep } from '../../base/async';
import { LinkError, reason } from '../../base/errors';
import type { FileSystem } from '../file-system';
import type { Flow } from './flow';
import type { Progress } from './progress';

/** About five minutes of trying. A script must not hang for ever, and the next run resumes anyway. */
const MAX_RECONNECTS = 16;

/** Runs a step, and again after each lost link. So a step must be safe to run twice. */
export type Retry = <T>(step: () => Promise<T>) => Promise<T>;

export interface RetryContext {
  source: FileSystem;
  target: FileSystem;
  signal: AbortSignal;
  notice(text: string): void;
  progress?: Progress;
  flow?: Flow;
}

/** However many steps fail together, they share one reconnection. */
export class Retrier {
  private recovery: Promise<void> | undefined;
  private outages = 0;
  private failures = 0;
  private stepsDone = 0;
  private lastAchieved = 0;

  constructor(private readonly context: RetryContext) {}

  readonly run: Retry = async (step) => {
    for (;;) {
      if (this.recovery) await this.recovery;
      const outages = this.outages;
      this.context.signal.throwIfAborted();
      try {
        const result = await step();
        this.stepsDone++;
        return result;
      } catch (error) {
        if (!(error instanceof LinkError)) throw error;
        if (outages === this.outages) this.recovery ??= this.recover(error);
      }
    }
  };

  private async recover(first: LinkError): Promise<void> {
    const { source, target, progress, signal, flow, notice } = this.context;
    // Where files are being copied, only they count: a step within a larger one succeeds at every try.
    const achieved = progress
      ? progress.bytesSent + progress.filesCopied + progress.filesSkipped + progress.filesDeleted
      : this.stepsDone;
    if (achieved > this.lastAchieved) this.failures = 0;
    this.lastAchieved = achieved;
    signal.throwIfAborted();
    notice(`${reason(first)}; reconnecting`);
    for (let error: unknown = first; error; ) {
      if (!(error instanceof LinkError) || this.failures >= MAX_RECONNECTS) throw error;
      const wait = backoff(this.failures++);
      if (progress) progress.outage = { cause: reason(error), retryAt: Date.now() + wait };
      await sleep(wait, signal);
      error = await Promise.all([source.connect(signal), target.connect(signal)]).then(
        () => undefined,
        (cause: unknown) => cause,
      );
    }
    flow?.reset();
    if (progress) progress.outage = undefined;
    this.outages++;
    this.recovery = undefined;
  }
}
