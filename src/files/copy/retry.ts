import { backoff, sleep } from '../../base/async';
import { LinkError, reason } from '../../base/errors';
import type { CopyContext } from './context';

/** About five minutes of trying. A script must not hang for ever, and the next run resumes anyway. */
const MAX_RECONNECTS = 16;

/** Runs steps again after a lost link. However many of them fail together, they share one reconnection. */
export class Retrier {
  private recovery: Promise<void> | undefined;
  private outages = 0;
  private failures = 0;
  private lastAchieved = 0;

  constructor(private readonly context: CopyContext) {}

  async run<T>(step: (isRetry: boolean) => Promise<T>): Promise<T> {
    for (let isRetry = false; ; isRetry = true) {
      const outages = this.outages;
      if (this.recovery) await this.recovery;
      this.context.signal.throwIfAborted();
      try {
        return await step(isRetry);
      } catch (error) {
        if (!(error instanceof LinkError)) throw error;
        if (outages === this.outages) this.recovery ??= this.recover(error);
      }
    }
  }

  private async recover(first: LinkError): Promise<void> {
    const { source, target, progress, signal, flow, notice } = this.context;
    const achieved = progress.bytesSent + progress.filesCopied;
    if (achieved > this.lastAchieved) this.failures = 0;
    this.lastAchieved = achieved;
    signal.throwIfAborted();
    notice(`${reason(first)}; reconnecting`);
    for (let error: unknown = first; error; ) {
      if (!(error instanceof LinkError) || this.failures >= MAX_RECONNECTS) throw error;
      const wait = backoff(this.failures++);
      progress.outage = { cause: reason(error), retryAt: Date.now() + wait };
      await sleep(wait, signal);
      error = await Promise.all([source.connect(signal), target.connect(signal)]).then(
        () => undefined,
        (cause: unknown) => cause,
      );
    }
    flow.reset();
    progress.outage = undefined;
    this.outages++;
    this.recovery = undefined;
  }
}
