import type { Duplex } from 'node:stream';
import { abortStream, splice } from '../net/splice';

export const MAX_CONNECTIONS = 10_000;
const HISTORY_SECONDS = 30;

/** The connections through one tunnel, and how much they carry. */
export class Traffic {
  sent = 0;
  received = 0;
  /** The bytes carried in each recent second, oldest first. Empty if all of them are zero. */
  history: number[] = [];
  private readonly streams = new Set<Duplex>();
  private onDrained: (() => void) | undefined;
  private sampled = 0;
  private timer: NodeJS.Timeout | undefined;

  /** `changed` is called at most once a second, and not while the tunnel is idle. */
  constructor(private readonly changed: () => void) {}

  get open(): number {
    return this.streams.size;
  }

  /** Resolves when no connection is left. */
  get drained(): Promise<void> {
    return new Promise((resolve) => {
      this.onDrained = resolve;
      if (this.streams.size === 0) resolve();
    });
  }

  /** Starts tracking a new connection. Returns false if it has already closed. */
  admit(stream: Duplex): boolean {
    stream.on('error', () => undefined);
    if (stream.destroyed) return false;
    this.streams.add(stream);
    stream.once('close', () => {
      this.streams.delete(stream);
      if (this.streams.size === 0) this.onDrained?.();
      this.count(0, 0);
    });
    this.count(0, 0);
    return true;
  }

  /**
   * Pipes the local end of a connection (`near`) and its SSH channel (`far`) into each other, and counts the
   * bytes.
   */
  join(near: Duplex, far: Duplex): void {
    splice(near, far);
    near.on('data', (chunk: Buffer) => this.count(chunk.length, 0));
    far.on('data', (chunk: Buffer) => this.count(0, chunk.length));
  }

  count(sent: number, received: number): void {
    this.sent += sent;
    this.received += received;
    this.timer ??= setInterval(() => this.sample(), 1000).unref();
  }

  closeAll(): void {
    for (const stream of this.streams) abortStream(stream);
  }

  private sample(): void {
    const total = this.sent + this.received;
    this.history = [...this.history.slice(1 - HISTORY_SECONDS), total - this.sampled];
    this.sampled = total;
    if (!this.history.some(Boolean)) {
      this.history = [];
      clearInterval(this.timer);
      this.timer = undefined;
    }
    this.changed();
  }
}
