import { monotonicClock } from '../../base/clock';

const MIB = 1024 * 1024;

/** What both transports announce when they open a channel. */
export const INITIAL_WINDOW_BYTES = 2 * MIB;
const MAX_WINDOW_BYTES = 16 * MIB;
/** All growth together. A grant cannot be taken back, so this is what stalled readers can make us hold. */
const WINDOW_BUDGET_BYTES = 128 * MIB;
/**
 * A channel that takes more round trips than this to use its window is not being held back by it. A larger
 * one would only pile up in sshd, which then spends its time moving that pile, with every shell behind it.
 */
const BUSY_ROUND_TRIPS = 2;

const SHARED_BUDGET = { bytesLeft: WINDOW_BUDGET_BYTES };

/**
 * How much the server may send on a channel before it hears from us. At most one window arrives per
 * round trip, so on a long link the window is the speed limit.
 */
export class ReceiveWindow {
  roundTripMilliseconds = (): number => Number.POSITIVE_INFINITY;
  private sizeBytes = INITIAL_WINDOW_BYTES;
  /** Granted, and not yet arrived. */
  private openBytes = INITIAL_WINDOW_BYTES;
  private grows = false;
  private borrowedBytes = 0;
  /** A round lasts until the reader has taken a whole window. This counts what it has yet to take too. */
  private roundBytes = 0;
  private roundStartedAt: number;

  constructor(
    private readonly clock = monotonicClock,
    private readonly budget = SHARED_BUDGET,
  ) {
    this.roundStartedAt = clock.now();
  }

  /** For a reader that takes everything at once, and limits by itself how much it asks for. */
  setFixedSize(sizeBytes: number): void {
    this.sizeBytes = sizeBytes;
  }

  /** For a reader of unknown speed: the window doubles each time that it has been used up quickly. */
  growWithUse(): void {
    this.grows = true;
  }

  /** False if the server has sent more than it was allowed. */
  received(bytes: number): boolean {
    this.openBytes -= bytes;
    this.roundBytes += bytes;
    return this.openBytes >= -INITIAL_WINDOW_BYTES;
  }

  /** How much more to grant now, given how much the reader has yet to take. */
  refill(unreadBytes: number): number {
    if (this.grows && this.roundBytes - unreadBytes >= this.sizeBytes) this.endRound(unreadBytes);
    const room = this.sizeBytes - this.openBytes - unreadBytes;
    if (room < this.sizeBytes / 8) return 0;
    this.openBytes += room;
    return room;
  }

  release(): void {
    this.budget.bytesLeft += this.borrowedBytes;
    this.borrowedBytes = 0;
    this.grows = false;
  }

  private endRound(unreadBytes: number): void {
    const now = this.clock.now();
    if (now - this.roundStartedAt < BUSY_ROUND_TRIPS * this.roundTripMilliseconds()) {
      const more = Math.min(this.sizeBytes, MAX_WINDOW_BYTES - this.sizeBytes, this.budget.bytesLeft);
      this.budget.bytesLeft -= more;
      this.borrowedBytes += more;
      this.sizeBytes += more;
    }
    this.roundBytes = unreadBytes;
    this.roundStartedAt = now;
  }
}
