import { LinkError, reason } from '../base/errors';
import { Reconnector } from '../ssh/reconnector';
import type { Reader } from './file-system';
import type { Progress } from './progress';
import { Watchdog } from './watchdog';

/** A script must not hang for ever, and the next run resumes anyway. */
const GIVE_UP_MILLISECONDS = 300_000;
/** A machine that wakes from a sleep has had no chance yet, however long it has been. */
const LEAST_TRIES = 16;

/**
 * Runs a step, and again after each lost link. So a step must be safe to run twice. `waitingTo` describes it,
 * should it get no answer, as in "list web:/srv". It gives undefined while the step is waiting for the user.
 */
export type Retry = <T>(step: () => Promise<T>, waitingTo?: () => string | undefined) => Promise<T>;

export interface RetryContext {
  source: Reader;
  target: Reader;
  signal: AbortSignal;
  notice(text: string): void;
  progress?: Progress;
}

/** However many steps fail together, they share one reconnection. */
export class Retrier {
  private recovery: Promise<void> | undefined;
  private outages = 0;
  /** Since anything was last achieved. */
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
      // A link that is down says so by itself.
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
    // Where files are being copied, only they count: a step within a larger one succeeds at every try.
    const achieved = progress
      ? progress.bytesSent + progress.filesCopied + progress.filesSkipped + progress.filesDeleted
      : this.stepsDone;
    const wasUseful = achieved > this.lastAchieved;
    if (wasUseful) this.stall = { since: Date.now(), tries: 0 };
    this.lastAchieved = achieved;
    signal.throwIfAborted();
    const mayTryAgain = (): boolean =>
      ++this.stall.tries <= LEAST_TRIES || Date.now() - this.stall.since < GIVE_UP_MILLISECONDS;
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
