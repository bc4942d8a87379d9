import { deferred, TaskGroup } from '../base/async';
import { byteLength } from '../net/frames';
import type { OpenFile } from './file-system';
import type { Flow } from './flow';

/** The size of the extra read that checks for data beyond a file's stated size. */
const PROBE_BYTES = 1024;

export type Source = Pick<OpenFile, 'read' | 'recycle' | 'chunkSize'>;
export type Sink = Pick<OpenFile, 'write' | 'chunkSize'>;

export interface PumpOptions {
  start: number;
  /** The file's stated size, which may be wrong. */
  size: number;
  /** Stop at `size`, instead of reading on to the real end. */
  exact?: boolean;
  /** Ranges that the sink already has and that are not sent, in ascending order. */
  skip?: { to: number; length: number }[];
  flow: Flow;
  signal: AbortSignal;
  /** Everything before this offset has been written and acknowledged. */
  onConfirmed?(offset: number, sentBytes: number): void;
}

/** Repeats short reads, and so returns fewer than `length` bytes only at the end of the file. */
export async function readFully(file: Source, offset: number, length: number): Promise<Buffer[]> {
  const slices: Buffer[] = [];
  for (let got = 0; got < length; ) {
    const more = await file.read(offset + got, Math.min(length - got, file.chunkSize));
    if (more.length === 0) break;
    slices.push(...more);
    got += byteLength(more);
  }
  return slices;
}

/**
 * Chunks in flight. Reads may finish in any order; writes start in order, so an interrupted copy has no
 * holes.
 */
class Pipeline {
  /** The real size of the source, known once a read has come up short. */
  end: number | undefined;
  private readonly chunks = new TaskGroup();
  private hasFailed = false;
  private lastWriteStarted: Promise<void> | undefined;
  private confirmed: number;
  /** Finished writes that lie beyond `confirmed`, as a map from start offset to end offset. */
  private readonly written = new Map<number, number>();
  private readonly skipped = new Set<number>();

  constructor(
    private readonly source: Source,
    private readonly sink: Sink,
    private readonly options: PumpOptions,
  ) {
    this.confirmed = options.start;
  }

  /** Starts chunk after chunk, as fast as the flow admits them. */
  async send(from: number, to: number): Promise<void> {
    const { flow, signal } = this.options;
    for (let offset = from; offset < to && !this.isOver; ) {
      const length = Math.min(
        flow.chunkSize(Math.min(this.source.chunkSize, this.sink.chunkSize)),
        to - offset,
      );
      const release = await flow.admit(length, signal);
      const moving = signal.aborted ? Promise.reject(signal.reason) : this.move(offset, length);
      this.chunks.add(moving.finally(release));
      signal.throwIfAborted();
      offset += length;
    }
  }

  skip(start: number, end: number): void {
    this.skipped.add(start);
    this.confirm(start, end);
  }

  /**
   * Checks for data past the file's stated size, and copies any that it finds. This read skips flow control
   * and the speed limit. It goes out with the other reads, so it adds no delay.
   */
  probe(offset: number): void {
    if (!this.isOver) this.chunks.add(this.move(offset, PROBE_BYTES));
  }

  /** Waits for every chunk, and throws the first failure. */
  drain(): Promise<void> {
    return this.chunks.finish();
  }

  private get isOver(): boolean {
    return this.hasFailed || this.end !== undefined;
  }

  private async move(offset: number, length: number): Promise<void> {
    const turn = this.lastWriteStarted;
    const writeStarted = deferred();
    this.lastWriteStarted = writeStarted.promise;
    try {
      const slices = await readFully(this.source, offset, length);
      await turn;
      if (this.isOver) return;
      const end = offset + byteLength(slices);
      if (end < offset + length) this.end = end;
      if (end === offset) return;
      const writing = this.sink.write(offset, slices);
      writeStarted.resolve();
      await writing;
      this.source.recycle?.(slices);
      this.confirm(offset, end);
    } catch (error) {
      this.hasFailed = true;
      throw error;
    } finally {
      writeStarted.resolve();
    }
  }

  private confirm(start: number, end: number): void {
    const { written } = this;
    written.set(start, end);
    for (let next = written.get(this.confirmed); next !== undefined; next = written.get(next)) {
      written.delete(this.confirmed);
      const sentBytes = this.skipped.delete(this.confirmed) ? 0 : next - this.confirmed;
      this.confirmed = next;
      this.options.onConfirmed?.(next, sentBytes);
    }
  }
}

/**
 * Copies a file's bytes with many chunks in flight, and resolves to the offset at which the source really
 * ended.
 */
export async function pump(source: Source, sink: Sink, options: PumpOptions): Promise<number> {
  const { start, size, exact } = options;
  const pipeline = new Pipeline(source, sink, options);
  try {
    let sentTo = start;
    for (const { to, length } of options.skip ?? []) {
      await pipeline.send(sentTo, to);
      pipeline.skip(to, to + length);
      sentTo = to + length;
    }
    await pipeline.send(sentTo, size);
    if (!exact) pipeline.probe(Math.max(start, size));
    await pipeline.drain();
    // Files under /proc state a size of 0, and logs grow, so read on until a read comes up short.
    let reached = Math.max(start, size) + PROBE_BYTES;
    for (let span = 32 * PROBE_BYTES; !exact && pipeline.end === undefined; span *= 2) {
      await pipeline.send(reached, reached + span);
      await pipeline.drain();
      reached += span;
    }
    return pipeline.end ?? size;
  } finally {
    await pipeline.drain();
  }
}
