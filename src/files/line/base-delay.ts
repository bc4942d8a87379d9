import { monotonicClock } from '../../base/clock';

/**
 * A transfer may add one round trip of queueing delay, clamped to these bounds. A keystroke in a shell on the
 * same connection is delayed by about that much.
 */
const QUEUE_MILLISECONDS = { least: 50, most: 100 };
const PERIOD = { milliseconds: 2000, roundTrips: 20 };
/**
 * Other traffic is suspected when even the quickest piece in a `PERIOD` takes this many times as long as
 * expected, which is the base delay plus our own queueing delay.
 */
const EXPLAINED = 1.5;

/**
 * Estimates the base delay: how long a piece takes when none of our own are queued ahead of it. That is
 * normally the shortest round trip. If other traffic keeps a queue on the network path, its delay has to be
 * included, or our window would be too small and the transfer would starve. So when such a queue is
 * suspected, sending pauses until nothing is in flight, and then one piece is timed alone.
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

  /**
   * Call this when a piece is sent, and call the returned function with the elapsed time when it has arrived.
   */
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
