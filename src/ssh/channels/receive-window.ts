import { monotonicClock } from '../../base/clock';

const MIB = 1024 * 1024;

/** The window that is announced when a channel opens. */
export const INITIAL_WINDOW_BYTES = 2 * MIB;
const MAX_WINDOW_BYTES = 16 * MIB;
/**
 * The limit on the growth of all windows together. A grant cannot be taken back, so this bounds the memory
 * that stalled readers can make us hold.
 */
const WINDOW_BUDGET_BYTES = 128 * MIB;
/**
 * A window grows only if it is used up within this many round trips, since otherwise it is not the
 * bottleneck. A needlessly large window piles data up in sshd, which wastes its time moving that buffer and
 * delays every shell.
 */
const BUSY_ROUND_TRIPS = 2;

const SHARED_BUDGET = { bytesLeft: WINDOW_BUDGET_BYTES };

/**
 * SSH flow control: how much the server may send on a channel before we grant more. At most one window
 * arrives per round trip, so at high latency the window limits the speed.
 */
export class ReceiveWindow {
  roundTripMilliseconds = (): number => Number.POSITIVE_INFINITY;
  private sizeBytes = INITIAL_WINDOW_BYTES;
  /** Bytes that have been granted and have not arrived yet. */
  private openBytes = INITIAL_WINDOW_BYTES;
  private grows = false;
  private borrowedBytes = 0;
  /** Bytes received in this round, read or not. A round ends when the reader has consumed a whole window. */
  private roundBytes = 0;
  private roundStartedAt: number;

  constructor(
    private readonly clock = monotonicClock,
    private readonly budget = SHARED_BUDGET,
  ) {
    this.roundStartedAt = clock.now();
  }

  /** For a reader that consumes everything at once, and itself limits how much it requests. */
  setFixedSize(sizeBytes: number): void {
    this.sizeBytes = sizeBytes;
  }

  /** For a reader of unknown speed. The window doubles each time it is used up quickly. */
  growWithUse(): void {
    this.grows = true;
  }

  /** Counts incoming bytes. Returns false if the server has sent well over what it was granted. */
  received(bytes: number): boolean {
    this.openBytes -= bytes;
    this.roundBytes += bytes;
    return this.openBytes >= -INITIAL_WINDOW_BYTES;
  }

  /**
   * Returns how many more bytes to grant now, and counts them as granted. `unreadBytes` are still buffered
   * for the reader.
   */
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
