import { Semaphore, sleep } from '../base/async';
import { monotonicClock } from '../base/clock';
import type { Reader } from './file-system';

const MIB = 1024 * 1024;
const IN_FLIGHT_BYTES = { least: MIB / 2, betweenDisks: 4 * MIB, most: 32 * MIB };

/** The source and target of a copy. Only a remote one has a `line`. */
export interface CopyEnds {
  source?: Pick<Reader, 'line'>;
  target?: Pick<Reader, 'line'>;
}

/**
 * Back-pressure for one transfer: it limits the bytes that are requested or read but not yet written, and the
 * speed.
 */
export class Flow {
  /** The speed limit, or 0 for none. It can be changed at any time. */
  bytesPerSecond = 0;
  private readonly window = new Semaphore(IN_FLIGHT_BYTES.least);
  private maxChunkBytes = Number.POSITIVE_INFINITY;
  private requests: Semaphore | undefined;
  private nextSendAt = 0;

  constructor(
    private readonly ends: CopyEnds = {},
    private readonly clock = monotonicClock,
  ) {}

  /** Whether the user has limited the number of requests in flight. */
  get countsRequests(): boolean {
    return this.requests !== undefined;
  }

  /** Limits the size of a request and the number in flight, for a server that needs it. 0 means no limit. */
  restrict(requestSize: number, requests: number): void {
    this.maxChunkBytes = requestSize || Number.POSITIVE_INFINITY;
    this.requests = requests > 0 ? new Semaphore(requests) : undefined;
  }

  /**
   * The chunk size to use, up to `largest`. Under a speed limit, chunks are kept small so that the rate stays
   * even.
   */
  chunkSize(largest: number): number {
    return Math.min(
      largest,
      this.maxChunkBytes,
      this.bytesPerSecond > 0 ? Math.max(1024, Math.floor(this.bytesPerSecond / 10)) : largest,
    );
  }

  /** Whether the limits allow this many bytes to be sent as one chunk. */
  takesAtOnce(bytes: number): boolean {
    return !this.requests && this.chunkSize(bytes + 1) > bytes;
  }

  /**
   * Waits until a chunk of this size may start. Call the returned function when it has been written, or has
   * failed.
   */
  async admit(bytes: number, signal: AbortSignal): Promise<() => void> {
    if (this.bytesPerSecond > 0) await this.pace(bytes, signal);
    this.window.capacity = this.capacity;
    await this.window.acquire(bytes);
    if (this.requests) await this.requests.acquire();
    return () => {
      this.window.release(bytes);
      this.requests?.release();
    };
  }

  /**
   * The bytes to allow in flight: enough to keep the connection busy, and no more, since a cancel waits for
   * all of them.
   */
  private get capacity(): number {
    const { source, target } = this.ends;
    const wanted = Math.max(source?.line?.wantedBytes('down') ?? 0, target?.line?.wantedBytes('up') ?? 0);
    const { least, betweenDisks, most } = IN_FLIGHT_BYTES;
    return Math.min(Math.max(wanted || betweenDisks, least), most);
  }

  /** Waits until the speed limit allows that many bytes. */
  async pace(bytes: number, signal: AbortSignal): Promise<void> {
    // Timers fire late, so allow catching up on as much as 50 ms of unused time.
    const slot = Math.max(this.nextSendAt, this.clock.now() - 50);
    this.nextSendAt = slot + (bytes / this.bytesPerSecond) * 1000;
    if (slot > this.clock.now()) await sleep(slot - this.clock.now(), signal, this.clock);
  }
}
