import { monotonicClock } from '../../base/clock';
import type { BaseDelay } from './base-delay';

const KIB = 1024;
const MIB = 1024 * KIB;
const FIRST_WINDOW_BYTES = 256 * KIB;
const MIN_WINDOW_BYTES = 64 * KIB;
const MAX_WINDOW_BYTES = 32 * MIB;
export const MIN_PIECE_BYTES = 16 * KIB;
const PIECES_IN_WINDOW = 8;
/**
 * The cap on our queue, the part of the window beyond the bandwidth-delay product, when latency is low. sshd
 * slows to half speed once several megabytes pile up in its buffers.
 */
const SHORT_LINE_QUEUE_BYTES = 2 * MIB;
/**
 * The least window for an SFTP gateway: this many bytes or, if less, what the connection carries in this
 * time.
 */
const GATEWAY = { bytes: 2 * MIB, milliseconds: 2000 };
/**
 * Until the rate settles, the window is at least this many times the bandwidth-delay product. TCP slow start
 * doubles the rate each round trip, and the window has to stay ahead of it.
 */
const STARTING_GAIN = 3;
/**
 * How long a peak rate is remembered. It has to outlast the few round trips for which a lost packet stalls
 * the connection, since the connection's capacity has not changed.
 */
const MEMORY = { roundTrips: 16, leastMilliseconds: 1000 };
/** After being idle this long, a connection is assumed to be in TCP slow start again. */
const IDLE_MILLISECONDS = 2000;
/** The least time and data from which a round's rate is measured. */
const LEAST_ROUND = { milliseconds: 20, bytes: 3 * MIN_PIECE_BYTES };

/**
 * The congestion window of one connection in one direction: enough bytes in flight to fill the network path,
 * plus a short queue. As in BBR, it is computed from the best recent rate and the shortest round trip, since
 * going by delay alone would mistake packet loss for a queue.
 */
export class Pacer {
  inFlightBytes = 0;
  deliveredBytes = 0;
  /** When something last arrived, or when the first piece left after a pause. */
  activeAt = Number.NEGATIVE_INFINITY;
  /**
   * True once TCP slow start seems to be over, because the rate has stopped growing fast. The rate is then
   * either the network's capacity, or all that the transfer has to send.
   */
  isSettled = false;
  private lastArrivalSentAt = 0;
  /**
   * Recent rates in bytes a millisecond, as a sliding-window maximum: each is lower and later than the one
   * before it.
   */
  private peaks: { rate: number; at: number }[] = [];
  /**
   * The current measuring round, which lasts about a round trip. `earlierRate` is the rate of the previous
   * round.
   */
  private round = { startedAt: 0, deliveredBefore: 0, earlierRate: 0 };

  /**
   * `isGateway` says whether the server is an SFTP gateway, which works on many requests at once with
   * unpredictable delays.
   */
  constructor(
    private readonly delay: Pick<BaseDelay, 'milliseconds' | 'queueMilliseconds'>,
    private readonly isGateway: () => boolean,
    private readonly clock = monotonicClock,
  ) {}

  /** The best recent rate, in bytes a millisecond. */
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
    // During TCP slow start, small pieces reveal the rate sooner.
    const bytes = this.isSettled ? this.windowBytes / PIECES_IN_WINDOW : recent / 2;
    return Math.max(MIN_PIECE_BYTES, Math.floor(bytes));
  }

  get isFull(): boolean {
    return this.inFlightBytes >= this.windowBytes;
  }

  /**
   * Records that a piece was sent. Call the returned function with true when it has arrived, or with false if
   * it failed.
   */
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
      // Delayed answers arrive in a burst, which would overstate the rate. So cap it at the rate at which the
      // requests were sent.
      const elapsed = Math.max(now - activeAt, sentAt - lastArrivalSentAt, 0.05);
      this.lastArrivalSentAt = sentAt;
      this.activeAt = now;
      this.deliveredBytes += bytes;
      this.notePeak((this.deliveredBytes - deliveredBytes) / elapsed, now);
      if (!this.isSettled) this.checkGrowth(now);
    };
  }

  /** Goes back to the start-up phase, for when the rate may be about to grow quickly. */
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
    // Slow start doubles the rate each round, so growth of under 25% means that it is over.
    this.isSettled = rate < 1.25 * earlierRate;
    this.round = { startedAt: now, deliveredBefore: this.deliveredBytes, earlierRate: rate };
  }
}
