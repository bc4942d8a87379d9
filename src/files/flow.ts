import { Semaphore, sleep } from '../base/async';
import { monotonicClock } from '../base/clock';
import type { Reader } from './file-system';

const MIB = 1024 * 1024;
const IN_FLIGHT_BYTES = { least: MIB / 2, betweenDisks: 4 * MIB, most: 32 * MIB };

/** The two ends of a copy, as far as they have a line. */
export interface Ends {
  source?: Pick<Reader, 'line'>;
  target?: Pick<Reader, 'line'>;
}

/** How many bytes a transfer has read or asked for and not yet written, and how fast it may go. */
export class Flow {
  /** 0 is no limit. It can be changed at any time. */
  bytesPerSecond = 0;
  private readonly window = new Semaphore(IN_FLIGHT_BYTES.least);
  private maxChunkBytes = Number.POSITIVE_INFINITY;
  private requests: Semaphore | undefined;
  private nextSendAt = 0;

  constructor(
    private readonly ends: Ends = {},
    private readonly clock = monotonicClock,
  ) {}

  /** The user has said how many requests there may be at once. */
  get countsRequests(): boolean {
    return this.requests !== undefined;
  }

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
    this.window.capacity = this.capacity;
    await this.window.acquire(bytes);
    if (this.requests) await this.requests.acquire();
    return () => {
      this.window.release(bytes);
      this.requests?.release();
    };
  }

  /** Enough to keep the line busy, and no more, since a cancel waits for all of it. */
  private get capacity(): number {
    const { source, target } = this.ends;
    const wanted = Math.max(source?.line?.wantedBytes('down') ?? 0, target?.line?.wantedBytes('up') ?? 0);
    const { least, betweenDisks, most } = IN_FLIGHT_BYTES;
    return Math.min(Math.max(wanted || betweenDisks, least), most);
  }

  /** Waits until the speed limit allows that many bytes. */
  async pace(bytes: number, signal: AbortSignal): Promise<void> {
    // Timers fire late, so a little unused time may be made up.
    const slot = Math.max(this.nextSendAt, this.clock.now() - 50);
    this.nextSendAt = slot + (bytes / this.bytesPerSecond) * 1000;
    if (slot > this.clock.now()) await sleep(slot - this.clock.now(), signal, this.clock);
  }
}
