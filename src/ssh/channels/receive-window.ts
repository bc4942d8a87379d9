const MIB = 1024 * 1024;

/** What both transports announce when they open a channel. */
export const INITIAL_WINDOW = 2 * MIB;
const MAX_WINDOW = 16 * MIB;
/** All growth together. A grant cannot be taken back, so this is what stalled readers can make us hold. */
const WINDOW_BUDGET = 128 * MIB;
/**
 * A channel that takes more round trips than this to use its window is not being held back by it. A larger
 * one would only pile up in sshd, which then spends its time moving that pile, with every shell behind it.
 */
const BUSY_ROUND_TRIPS = 2;

let budgetLeft = WINDOW_BUDGET;

/**
 * How much the server may send on a channel before it hears from us. At most one window arrives per
 * round trip, so on a long link the window is the speed limit.
 */
export class ReceiveWindow {
  /** The link's round trip, in milliseconds. */
  roundTrip = (): number => Number.POSITIVE_INFINITY;
  private size = INITIAL_WINDOW;
  /** Granted, and not yet arrived. */
  private open = INITIAL_WINDOW;
  private grows = false;
  private borrowed = 0;
  /** A round lasts until the reader has taken a whole window. This counts what it has yet to take too. */
  private roundBytes = 0;
  private roundStart = performance.now();

  /** For a reader that takes everything at once, and limits by itself how much it asks for. */
  fix(size: number): void {
    this.size = size;
  }

  /** For a reader of unknown speed: the window doubles each time that it has been used up quickly. */
  growWithUse(): void {
    this.grows = true;
  }

  /** False if the server has sent more than it was allowed. */
  received(bytes: number): boolean {
    this.open -= bytes;
    this.roundBytes += bytes;
    return this.open >= -INITIAL_WINDOW;
  }

  /** How much more to grant now, given how much the reader has yet to take. */
  refill(unread: number): number {
    if (this.grows && this.roundBytes - unread >= this.size) this.endRound(unread);
    const room = this.size - this.open - unread;
    if (room < this.size / 8) return 0;
    this.open += room;
    return room;
  }

  release(): void {
    budgetLeft += this.borrowed;
    this.borrowed = 0;
    this.grows = false;
  }

  private endRound(unread: number): void {
    const now = performance.now();
    if (now - this.roundStart < BUSY_ROUND_TRIPS * this.roundTrip()) {
      const more = Math.min(this.size, MAX_WINDOW - this.size, budgetLeft);
      budgetLeft -= more;
      this.borrowed += more;
      this.size += more;
    }
    this.roundBytes = unread;
    this.roundStart = now;
  }
}
