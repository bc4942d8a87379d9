import { abortable, type Deferred, deferred } from '../base/async';
import { type Clock, systemClock } from '../base/clock';
import { LinkError } from '../base/errors';
import { HostKeyError, LoginError } from './errors';

export const MAX_BACKOFF_MILLISECONDS = 30_000;
/** However many clients knock, they bring a try forward no more often than this. */
export const RETRY_SOON_MILLISECONDS = 2000;
/** For this long, those who have yet to notice a cut get the server's refusal without asking it again. */
const REFUSAL_MILLISECONDS = 10_000;

/** How long to wait after that many tries in a row have failed. */
export function backoffMilliseconds(failures: number, random: number): number {
  // The jitter keeps clients that lost the same server from coming back in step.
  return Math.min(MAX_BACKOFF_MILLISECONDS, 500 * 2 ** Math.min(failures - 1, 16)) * (0.75 + random / 4);
}

export interface Recovery<T> {
  cause: unknown;
  /** The link did some good before it was lost. Without that, it did not really come back, and the waits go on growing. */
  wasUseful: boolean;
  signal: AbortSignal;
  attempt(): Promise<T>;
  /** By default, only a `LinkError` is worth another try. */
  mayRetry?(error: unknown): boolean;
  /** Called before each wait and, with no time, as each try begins. */
  onWait?(cause: unknown, retryAt: number | undefined): void;
}

/**
 * The one way to retry a link, for all that use it. They wait for the same moment and try together, so the server
 * sees one login for each try however many they are.
 */
export class Reconnector {
  private failures = 0;
  private next: { at: number; turn: Deferred<void>; waiters: number; cancel(): void } | undefined;
  private lastEarlyTryAt = Number.NEGATIVE_INFINITY;
  private refusal: { error: unknown; at: number } | undefined;

  constructor(private readonly clock: Clock = systemClock) {}

  async recover<T>({ cause, wasUseful, signal, attempt, mayRetry, onWait }: Recovery<T>): Promise<T> {
    if (wasUseful) this.failures = 0;
    for (let error = cause, isFirst = true; ; isFirst = false) {
      signal.throwIfAborted();
      if (!(isFirst && wasUseful)) await this.nextTurn(signal, (at) => onWait?.(error, at));
      if (this.refusal && this.clock.now() - this.refusal.at < REFUSAL_MILLISECONDS) throw this.refusal.error;
      onWait?.(error, undefined);
      try {
        return await attempt();
      } catch (thrown) {
        if (thrown instanceof LoginError || thrown instanceof HostKeyError)
          this.refusal = { error: thrown, at: this.clock.now() };
        if (!(mayRetry?.(thrown) ?? thrown instanceof LinkError)) throw thrown;
        error = thrown;
      }
    }
  }

  /** Someone needs the link now. */
  retrySoon(everyMilliseconds = RETRY_SOON_MILLISECONDS): void {
    const { next, clock } = this;
    const at = Math.max(clock.now(), this.lastEarlyTryAt + everyMilliseconds);
    if (!next || at >= next.at) return;
    this.lastEarlyTryAt = at;
    this.moveTo(next, at);
  }

  /** What went before no longer says anything: the user has asked, the machine has slept, or the network has changed. */
  resetBackoff(): void {
    this.failures = 0;
    this.refusal = undefined;
    if (this.next) this.moveTo(this.next, this.clock.now());
  }

  private async nextTurn(signal: AbortSignal, onScheduled: (at: number) => void): Promise<void> {
    const { clock } = this;
    const next = this.next ?? { at: 0, turn: deferred(), waiters: 0, cancel: () => undefined };
    if (!this.next) this.moveTo(next, clock.now() + backoffMilliseconds(++this.failures, clock.random()));
    this.next = next;
    next.waiters++;
    onScheduled(next.at);
    try {
      await abortable(next.turn.promise, signal);
    } finally {
      if (--next.waiters === 0 && this.next === next) {
        next.cancel();
        this.next = undefined;
      }
    }
  }

  private moveTo(next: NonNullable<typeof this.next>, at: number): void {
    next.cancel();
    next.at = at;
    next.cancel = this.clock.after(at - this.clock.now(), () => {
      this.next = undefined;
      next.turn.resolve();
    });
  }
}
