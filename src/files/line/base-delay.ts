import { monotonicClock } from '../../base/clock';

/** A key that is typed in a shell on the same line waits about this long: one round trip, within these bounds. */
const QUEUE_MILLISECONDS = { least: 50, most: 100 };
const PERIOD = { milliseconds: 2000, roundTrips: 20 };
/** Delay beyond this many times what our own queue explains is taken for someone else's. */
const EXPLAINED = 1.5;

/**
 * How long a piece takes with none of ours ahead of it. That is the quickest round trip, unless others keep a queue on
 * the line. Making way for them would starve a transfer, so when that seems to be so, the line is drained and timed again.
 */
export class BaseDelay {
  /** No piece may leave until all have arrived. */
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

  /** How long a queue of our own may be. */
  get queueMilliseconds(): number {
    return Math.min(Math.max(this.milliseconds, QUEUE_MILLISECONDS.least), QUEUE_MILLISECONDS.most);
  }

  /** For a piece that is leaving. The result is to be called with its time, once it has arrived. */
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
