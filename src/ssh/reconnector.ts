import { abortable, type Deferred, deferred } from '../base/async';
import { type Clock, systemClock } from '../base/clock';
import { LinkError } from '../base/errors';
import { HostKeyError, LoginError } from './errors';

export const MAX_BACKOFF_MILLISECONDS = 30_000;
/** However often `retrySoon` is called, the early retries that it causes are at least this far apart. */
export const RETRY_SOON_MILLISECONDS = 2000;
/**
 * How long a failed login or host key check is cached, so that others who notice the same outage do not
 * repeat it.
 */
const REFUSAL_MILLISECONDS = 10_000;

/** How long to wait after `failures` attempts in a row have failed. */
export function backoffMilliseconds(failures: number, random: number): number {
  // The jitter keeps clients that lost the same server from all reconnecting at once.
  return Math.min(MAX_BACKOFF_MILLISECONDS, 500 * 2 ** Math.min(failures - 1, 16)) * (0.75 + random / 4);
}

export interface Recovery<T> {
  cause: unknown;
  /**
   * The connection did real work before it was lost, so retry at once and reset the backoff. Otherwise the
   * backoff keeps growing.
   */
  wasUseful: boolean;
  signal: AbortSignal;
  attempt(): Promise<T>;
  /** By default, only a `LinkError` is worth another try. */
  mayRetry?(error: unknown): boolean;
  /** Called before each wait with the time of the retry, and with undefined as each retry begins. */
  onWait?(cause: unknown, retryAt: number | undefined): void;
}

/**
 * Retries a lost connection with exponential backoff, for everything that uses it. All callers wait for the
 * same moment and retry together, so the server sees one login for each attempt.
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

  /** Brings the next retry forward, because something needs the connection now. */
  retrySoon(everyMilliseconds = RETRY_SOON_MILLISECONDS): void {
    const { next, clock } = this;
    const at = Math.max(clock.now(), this.lastEarlyTryAt + everyMilliseconds);
    if (!next || at >= next.at) return;
    this.lastEarlyTryAt = at;
    this.moveTo(next, at);
  }

  /**
   * Forgets earlier failures and retries now. For when the user asks, the machine has slept, or the network
   * has changed.
   */
  resetBackoff(): void {
    this.failures = 0;
    this.refusal = undefined;
    if (this.next) this.moveTo(this.next, this.clock.now());
  }

  private async nextTurn(signal: AbortSignal, onScheduled: (at: number) => void): Promise<void> {
    const { clock } = this;
    const next = this.next ?? { at: 0, turn: deferred(), waiters: 0, cancel: () => undefined };
    if (!this.next) {
      this.failures++;
      this.moveTo(next, clock.now() + backoffMilliseconds(this.failures, clock.random()));
    }
    this.next = next;
    next.waiters++;
    onScheduled(next.at);
    try {
      await abortable(next.turn.promise, signal);
    } finally {
      next.waiters--;
      if (next.waiters === 0 && this.next === next) {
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
