import { Semaphore, sleep } from '../base/async';
import { monotonicClock } from '../base/clock';

const MIB = 1024 * 1024;
/** What a transfer starts with, and keeps to at the least unless the link is slow. */
const USUAL_IN_FLIGHT_BYTES = 2 * MIB;
const MIN_IN_FLIGHT_BYTES = MIB / 4;
const MAX_IN_FLIGHT_BYTES = 32 * MIB;
/**
 * How much waiting in queues is accepted, besides half a round trip. Shells on the same link wait this long
 * too, and sshd slows to half its speed once several megabytes pile up in its buffers.
 */
const QUEUE_MILLISECONDS = 8;
/** A link is slow if even the usual amount makes a queue this long. */
const SLOW_QUEUE_MILLISECONDS = 2000;

/**
 * How many bytes a transfer has on their way. It grows while chunks come back about as quickly as the
 * quickest did, and shrinks when they start to queue: enough to fill a long link, and no more.
 */
export class Flow {
  /** 0 is no limit. It can be changed at any time. */
  bytesPerSecond = 0;
  private readonly window = new Semaphore(USUAL_IN_FLIGHT_BYTES);
  private minRoundTripMilliseconds = Number.POSITIVE_INFINITY;
  private maxChunkBytes = Number.POSITIVE_INFINITY;
  private requests: Semaphore | undefined;
  private hasQueued = false;
  private inFlightBytes = 0;
  private nextSendAt = 0;

  constructor(private readonly clock = monotonicClock) {}

  /** Sets the largest request, and the most requests at once, for a server that needs it. 0 is no limit. */
  restrict(requestSize: number, requests: number): void {
    this.maxChunkBytes = requestSize || Number.POSITIVE_INFINITY;
    this.requests = requests > 0 ? new Semaphore(requests) : undefined;
  }

  /** Under a limit, chunks are small enough to keep the rate even. */
  chunkSize(largest: number): number {
    return Math.min(
      largest,
      this.maxChunkBytes,
      this.bytesPerSecond > 0 ? Math.max(1024, Math.floor(this.bytesPerSecond / 10)) : largest,
    );
  }

  /** Whether that many bytes may go in one piece. */
  takesAtOnce(bytes: number): boolean {
    return !this.requests && this.chunkSize(bytes + 1) > bytes;
  }

  /** Waits for room. The result is to be called when the chunk has landed, or has failed. */
  async admit(bytes: number, signal: AbortSignal): Promise<() => void> {
    if (this.bytesPerSecond > 0) await this.pace(bytes, signal);
    await this.window.acquire(bytes);
    if (this.requests) await this.requests.acquire();
    this.inFlightBytes += bytes;
    const start = this.clock.now();
    return () => {
      this.adapt(bytes, this.clock.now() - start);
      this.inFlightBytes -= bytes;
      this.window.release(bytes);
      this.requests?.release();
    };
  }

  /** After a reconnection the old round trip says nothing, and failed chunks came back very quickly. */
  reset(): void {
    this.minRoundTripMilliseconds = Number.POSITIVE_INFINITY;
  }

  private adapt(bytes: number, elapsedMilliseconds: number): void {
    const { window } = this;
    if (bytes === 0) return;
    this.minRoundTripMilliseconds = Math.min(this.minRoundTripMilliseconds, elapsedMilliseconds);
    const queuedMilliseconds = elapsedMilliseconds - 1.5 * this.minRoundTripMilliseconds;
    if (queuedMilliseconds > SLOW_QUEUE_MILLISECONDS && window.capacity <= USUAL_IN_FLIGHT_BYTES) {
      window.capacity = Math.max(MIN_IN_FLIGHT_BYTES, window.capacity - bytes);
    } else if (window.capacity < USUAL_IN_FLIGHT_BYTES) {
      if (elapsedMilliseconds < SLOW_QUEUE_MILLISECONDS) window.capacity += bytes / 4;
    } else if (queuedMilliseconds > QUEUE_MILLISECONDS) {
      this.hasQueued = true;
      window.capacity = Math.max(USUAL_IN_FLIGHT_BYTES, window.capacity - bytes / 4);
    } else if (this.inFlightBytes > window.capacity / 4) {
      window.capacity = Math.min(
        MAX_IN_FLIGHT_BYTES,
        window.capacity + (this.hasQueued ? bytes / 2 : 2 * bytes),
      );
    }
  }

  /** Waits until the speed limit allows that many bytes. */
  async pace(bytes: number, signal: AbortSignal): Promise<void> {
    // Timers fire late, so a little unused time may be made up.
    const slot = Math.max(this.nextSendAt, this.clock.now() - 50);
    this.nextSendAt = slot + (bytes / this.bytesPerSecond) * 1000;
    if (slot > this.clock.now()) await sleep(slot - this.clock.now(), signal, this.clock);
  }
}
