import { LinkError, reason } from '../base/errors';
import { Reconnector } from '../ssh/reconnector';
import type { Reader } from './file-system';
import type { Progress } from './progress';
import { Watchdog } from './watchdog';

/**
 * Give up after this long without progress. A script must not hang for ever, and the next run resumes anyway.
 */
const GIVE_UP_MILLISECONDS = 300_000;
/**
 * Make at least this many attempts, even after `GIVE_UP_MILLISECONDS`. If the machine was asleep, that time
 * may have passed without any attempt.
 */
const LEAST_TRIES = 16;

/**
 * Runs a step, and runs it again after each lost connection, so the step must be safe to repeat. `waitingTo`
 * describes the step for the watchdog's notice, as in "list web:/srv", or returns undefined while the step is
 * waiting for the user.
 */
export type Retry = <T>(step: () => Promise<T>, waitingTo?: () => string | undefined) => Promise<T>;

export interface RetryContext {
  source: Reader;
  target: Reader;
  signal: AbortSignal;
  notice(text: string): void;
  progress?: Progress;
}

/** Implements `Retry`. All the steps that fail in one outage share one reconnection. */
export class Retrier {
  private recovery: Promise<void> | undefined;
  private outages = 0;
  /** When the current stretch without progress began, and the reconnection attempts made since. */
  private stall = { since: 0, tries: 0 };
  private stepsDone = 0;
  private lastAchieved = -1;
  private readonly reconnector: Reconnector;
  private readonly watchdog: Watchdog;

  constructor(private readonly context: RetryContext) {
    this.reconnector = context.source.reconnector ?? context.target.reconnector ?? new Reconnector();
    const { source, target, progress, notice } = context;
    const hosts = [...new Set([source, target].filter(({ isRemote }) => isRemote).map(({ label }) => label))];
    this.watchdog = new Watchdog({
      otherwise: `hear from ${hosts.join(' or ') || 'the disk'}`,
      // Count a reconnection as progress, to keep the watchdog quiet: the outage has its own notice.
      achieved: () =>
        this.recovery ? Date.now() : this.stepsDone + (progress?.bytesSent ?? 0) + (progress?.bytesDone ?? 0),
      notice,
    });
  }

  readonly run: Retry = async (step, waitingTo) => {
    for (;;) {
      if (this.recovery) await this.recovery;
      const outages = this.outages;
      this.context.signal.throwIfAborted();
      try {
        const result = await this.watchdog.during(step(), waitingTo);
        this.stepsDone++;
        return result;
      } catch (error) {
        if (!(error instanceof LinkError)) throw error;
        if (outages === this.outages) this.recovery ??= this.recover(error);
      }
    }
  };

  private async recover(first: LinkError): Promise<void> {
    const { source, target, progress, signal, notice } = this.context;
    // In a copy, only bytes and files count as progress, and finished steps do not. A small step may succeed
    // on every try while the larger step around it always fails, and the job would then never give up.
    const achieved = progress
      ? progress.bytesSent + progress.filesCopied + progress.filesSkipped + progress.filesDeleted
      : this.stepsDone;
    const wasUseful = achieved > this.lastAchieved;
    if (wasUseful) this.stall = { since: Date.now(), tries: 0 };
    this.lastAchieved = achieved;
    signal.throwIfAborted();
    const mayTryAgain = (): boolean => {
      this.stall.tries++;
      return this.stall.tries <= LEAST_TRIES || Date.now() - this.stall.since < GIVE_UP_MILLISECONDS;
    };
    if (!mayTryAgain()) throw first;
    notice(`${reason(first)}; reconnecting`);
    await this.reconnector.recover({
      cause: first,
      wasUseful,
      signal,
      attempt: () => Promise.all([source.connect(signal), target.connect(signal)]),
      mayRetry: (error) => error instanceof LinkError && mayTryAgain(),
      onWait(cause, retryAt = Date.now()) {
        if (progress) progress.outage = { cause: reason(cause), retryAt };
      },
    });
    if (progress) progress.outage = undefined;
    this.outages++;
    this.recovery = undefined;
  }
}
