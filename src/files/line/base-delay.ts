import { monotonicClock } from '../../base/clock';

/**
 * Bounds on the queueing delay that a transfer may cause, which is otherwise one round trip. A keystroke in a
 * shell on the same connection is delayed by about this much.
 */
const QUEUE_MILLISECONDS = { least: 50, most: 100 };
const PERIOD = { milliseconds: 2000, roundTrips: 20 };
/** A delay of more than this many times what our own queue explains is put down to other traffic. */
const EXPLAINED = 1.5;

/**
 * Estimates how long a piece takes when none of our own are queued ahead of it. That is the shortest round
 * trip, unless other traffic keeps a queue on the network path. Backing off for that traffic would starve the
 * transfer, so when there seems to be such a queue, sending pauses until nothing is in flight, and one piece
 * is timed alone.
 */
export class BaseDelay {
  /** While true, no piece may be sent until all those in flight have arrived. */
  isDraining = false;
  private othersMilliseconds = 0;
  private period: { startedAt: number; quickest: number } | undefined;

  constructor(
    private readonly quickestRoundTrip: () => number,
    private readonly clock = monotonicClock,
  ) {}

  get milliseconds(): number {
    return this.quickestRoundTrip() + this.othersMilliseconds;
  }

  /** How much queueing delay our own data may cause. */
  get queueMilliseconds(): number {
    return Math.min(Math.max(this.milliseconds, QUEUE_MILLISECONDS.least), QUEUE_MILLISECONDS.most);
  }

  /** Call this when a piece is sent, and call the returned function with the elapsed time when it has arrived. */
  time(): (elapsed: number) => void {
    const isProbe = this.isDraining;
    this.isDraining = false;
    return (elapsed) => {
      if (!isProbe) return this.watch(elapsed);
      const more = elapsed - this.quickestRoundTrip();
      this.othersMilliseconds = more > QUEUE_MILLISECONDS.least / 2 ? more : 0;
    };
  }

  private watch(elapsed: number): void {
    const now = this.clock.now();
    this.period ??= { startedAt: now, quickest: elapsed };
    const { period } = this;
    period.quickest = Math.min(period.quickest, elapsed);
    if (now - period.startedAt < Math.max(PERIOD.milliseconds, PERIOD.roundTrips * this.milliseconds)) return;
    const isUnexplained = period.quickest > EXPLAINED * (this.milliseconds + this.queueMilliseconds);
    this.isDraining = isUnexplained || this.othersMilliseconds > 0;
    this.period = undefined;
  }
}
