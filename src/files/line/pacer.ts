import { monotonicClock } from '../../base/clock';
import type { BaseDelay } from './base-delay';

const KIB = 1024;
const MIB = 1024 * KIB;
const FIRST_WINDOW_BYTES = 256 * KIB;
const MIN_WINDOW_BYTES = 64 * KIB;
const MAX_WINDOW_BYTES = 32 * MIB;
export const MIN_PIECE_BYTES = 16 * KIB;
const PIECES_IN_WINDOW = 8;
/** sshd slows to half its speed once several megabytes pile up in its buffers. */
const SHORT_LINE_QUEUE_BYTES = 2 * MIB;
/** What a gateway is given to work on, unless the line is too slow to carry it in that time. */
const GATEWAY = { bytes: 2 * MIB, milliseconds: 2000 };
/** TCP doubles its rate each round trip as it starts, and the window has to stay ahead of that. */
const STARTING_GAIN = 3;
/** A lost packet holds all back for a few round trips, and the rate from before it is still the line's. */
const MEMORY = { roundTrips: 16, leastMilliseconds: 1000 };
/** After a pause this long, TCP starts slowly again. */
const IDLE_MILLISECONDS = 2000;
/** A shorter round than this says too little. */
const LEAST_ROUND = { milliseconds: 20, bytes: 3 * MIN_PIECE_BYTES };

/**
 * How many bytes one connection has on their way in one direction: enough to fill the line, and a short queue. As in
 * BBR, that follows from the best recent rate and the quickest answer, since delay alone would mistake loss for a queue.
 */
export class Pacer {
  inFlightBytes = 0;
  deliveredBytes = 0;
  /** When something last arrived, or when the first piece left after a pause. */
  activeAt = Number.NEGATIVE_INFINITY;
  /** The rate has stopped growing as TCP's does at its start, so it is the line's, or all that is asked of it. */
  isSettled = false;
  private lastArrivalSentAt = 0;
  /** In bytes a millisecond, each lower and later than the one before it. */
  private peaks: { rate: number; at: number }[] = [];
  /** A round lasts a round trip. `earlierRate` is that of the one before. */
  private round = { startedAt: 0, deliveredBefore: 0, earlierRate: 0 };

  /** `isGateway` says whether the server works on many requests at once, each for a time that cannot be foreseen. */
  constructor(
    private readonly delay: Pick<BaseDelay, 'milliseconds' | 'queueMilliseconds'>,
    private readonly isGateway: () => boolean,
    private readonly clock = monotonicClock,
  ) {}

  /** The best of late, in bytes a millisecond. */
  get peakRate(): number {
    return this.peaks[0]?.rate ?? 0;
  }

  get windowBytes(): number {
    const rate = this.peaks[0]?.rate;
    if (rate === undefined) return FIRST_WINDOW_BYTES;
    const lineBytes = rate * this.delay.milliseconds;
    const queueBytes = Math.min(
      rate * this.delay.queueMilliseconds,
      Math.max(SHORT_LINE_QUEUE_BYTES, lineBytes / 3),
    );
    const startingBytes = this.isSettled ? 0 : Math.max(FIRST_WINDOW_BYTES, STARTING_GAIN * lineBytes);
    const gatewayBytes = this.isGateway() ? Math.min(GATEWAY.bytes, rate * GATEWAY.milliseconds) : 0;
    return Math.min(
      MAX_WINDOW_BYTES,
      Math.max(MIN_WINDOW_BYTES, startingBytes, gatewayBytes, lineBytes + queueBytes),
    );
  }

  /** The most that the next piece should hold. */
  get pieceBytes(): number {
    const recent = this.peakRate * this.delay.queueMilliseconds;
    // While TCP starts, small pieces show its rate sooner.
    const bytes = this.isSettled ? this.windowBytes / PIECES_IN_WINDOW : recent / 2;
    return Math.max(MIN_PIECE_BYTES, Math.floor(bytes));
  }

  get isFull(): boolean {
    return this.inFlightBytes >= this.windowBytes;
  }

  /** The result is to be called when the piece has arrived, or with false if it has failed. */
  send(bytes: number): (hasArrived: boolean) => void {
    const sentAt = this.clock.now();
    if (this.inFlightBytes === 0) {
      if (sentAt - this.activeAt > IDLE_MILLISECONDS) this.restart();
      this.activeAt = sentAt;
      this.lastArrivalSentAt = sentAt;
    }
    const { deliveredBytes, activeAt, lastArrivalSentAt } = this;
    this.inFlightBytes += bytes;
    return (hasArrived) => {
      this.inFlightBytes -= bytes;
      if (!hasArrived) return;
      const now = this.clock.now();
      // Answers that were held up come in a rush, so no rate counts as higher than that at which they were asked for.
      const elapsed = Math.max(now - activeAt, sentAt - lastArrivalSentAt, 0.05);
      this.lastArrivalSentAt = sentAt;
      this.activeAt = now;
      this.deliveredBytes += bytes;
      this.notePeak((this.deliveredBytes - deliveredBytes) / elapsed, now);
      if (!this.isSettled) this.checkGrowth(now);
    };
  }

  /** For a rate that may be about to grow quickly. */
  restart(): void {
    this.isSettled = false;
    this.round = { startedAt: this.clock.now(), deliveredBefore: this.deliveredBytes, earlierRate: 0 };
  }

  private notePeak(rate: number, now: number): void {
    const { peaks } = this;
    const oldest = now - Math.max(MEMORY.leastMilliseconds, MEMORY.roundTrips * this.delay.milliseconds);
    while ((peaks.at(-1)?.rate ?? Number.POSITIVE_INFINITY) <= rate) peaks.pop();
    peaks.push({ rate, at: now });
    while ((peaks[0]?.at ?? now) < oldest) peaks.shift();
  }

  private checkGrowth(now: number): void {
    const { startedAt, deliveredBefore, earlierRate } = this.round;
    const bytes = this.deliveredBytes - deliveredBefore;
    const isOver = now - startedAt >= Math.max(LEAST_ROUND.milliseconds, this.delay.milliseconds);
    if (!isOver || bytes < LEAST_ROUND.bytes) return;
    const rate = bytes / (now - startedAt);
    // Slow start would have doubled it.
    this.isSettled = rate < 1.25 * earlierRate;
    this.round = { startedAt: now, deliveredBefore: this.deliveredBytes, earlierRate: rate };
  }
}
