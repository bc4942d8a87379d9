import { deferred, TaskGroup } from '../../base/async';
import { byteLength } from '../../base/frames';
import type { OpenFile } from '../file-system';
import type { Flow } from './flow';

/** The read that asks whether there is anything past the stated size. */
const PROBE = 1024;

export type Source = Pick<OpenFile, 'read' | 'recycle' | 'chunkSize'>;
export type Sink = Pick<OpenFile, 'write' | 'chunkSize'>;

export interface PumpOptions {
  start: number;
  /** Where the file is said to end. */
  size: number;
  /** Stop at `size`, instead of reading on to the real end. */
  exact?: boolean;
  flow: Flow;
  signal: AbortSignal;
  /** Everything before this offset has been written and acknowledged. */
  onConfirmed?(offset: number): void;
}

/** Gives less than `length` only at the end of the file. */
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
 * Moves a file's bytes with many chunks in flight, and resolves to where it really ended. Reads may
 * finish in any order; writes are made in order, so an interrupted copy has no holes.
 */
export async function pump(source: Source, sink: Sink, options: PumpOptions): Promise<number> {
  const { start, size, exact, flow, signal, onConfirmed } = options;
  const chunks = new TaskGroup();
  let end: number | undefined;
  let lastWritten: Promise<boolean> = Promise.resolve(true);
  let lastConfirmed: Promise<boolean> = Promise.resolve(true);

  /** Each chunk waits for the one before it twice: to take its turn to write, and to be confirmed. */
  const move = async (offset: number, length: number): Promise<void> => {
    const [turn, before] = [lastWritten, lastConfirmed];
    const [written, confirmed] = [deferred<boolean>(), deferred<boolean>()];
    [lastWritten, lastConfirmed] = [written.promise, confirmed.promise];
    try {
      const slices = await readFully(source, offset, length);
      if (!(await turn) || chunks.failed) return;
      const got = byteLength(slices);
      if (got < length) end = offset + got;
      const write = got > 0 ? sink.write(offset, slices) : undefined;
      written.resolve(got === length);
      await write;
      source.recycle?.(slices);
      if (!(await before)) return;
      confirmed.resolve(true);
      if (got > 0) onConfirmed?.(offset + got);
    } finally {
      written.resolve(false);
      confirmed.resolve(false);
    }
  };

  const moveRange = async (from: number, to: number): Promise<void> => {
    for (let offset = from; offset < to && end === undefined && !chunks.failed; ) {
      const length = Math.min(flow.chunkSize(Math.min(source.chunkSize, sink.chunkSize)), to - offset);
      const landed = await flow.admit(length, signal);
      chunks.add((signal.aborted ? Promise.reject(signal.reason) : move(offset, length)).finally(landed));
      offset += length;
    }
  };

  try {
    await moveRange(start, size);
    if (exact) end ??= await chunks.finish().then(() => end ?? size);
    let reached = Math.max(start, size) + PROBE;
    if (end === undefined) chunks.add(move(reached - PROBE, PROBE));
    // Files under /proc state a size of 0, and logs grow, so only the end of the data is the end.
    for (let span = 32 * PROBE; await chunks.finish().then(() => end === undefined); span *= 2) {
      await moveRange(reached, reached + span);
      reached += span;
    }
  } finally {
    await chunks.finish();
  }
  return end as number;
}
