// The only part of a copy that holds file handles: it opens both files, moves the bytes, and closes both.
import { ignore, LinkError } from '../../base/errors';
import { cutTo, setBeforeClosing } from '../commit/in-place';
import type { Context } from '../context';
import {
  ALL_HANDLES,
  type Attributes,
  FileError,
  isGenericFailure,
  isNotAllowed,
  type OpenFile,
  type OpenOptions,
  type Range,
  type Stats,
  unlessRefused,
} from '../file-system';
import { pump, type Sink, type Source } from '../pump';
import type { Checkpoint } from '../resume/checkpoint';
import { SparseSink } from './holes';
import { type Write, withDiskFullAdvice } from './write';

/** Where the bytes go, and how much of them is there already. */
export interface FillTarget {
  path: Buffer;
  open(options: Pick<OpenOptions, 'handles' | 'inOnePiece'>): Promise<OpenFile>;
  start: number;
  /** An upper bound on the file's current length. */
  length: number;
  /**
   * The offset from which the file has only zeros, apart from `prefilled`, so that zeros need not be written.
   * Default: `length`.
   */
  holesFrom?: number;
  /** Ranges after `start` that the file has already, and that need not be sent. */
  prefilled?: Range[];
  /** The file may be the source itself under another name, so it must never be truncated. */
  mayBeSource?: boolean;
  /** The file is overwritten without being emptied first, so it is truncated to the new size at the end. */
  isOverwritten?: boolean;
  /** For a write in place: the attributes to set before the file is closed. */
  attributesFor?(written: Stats | undefined): Attributes | undefined;
}

export interface Filled {
  /** Where the source really ended. */
  end: number;
  /** The source's stats before and after it was read. Undefined if its server refused the fstat. */
  before: Stats | undefined;
  after: Stats | undefined;
  written: Stats | undefined;
  refusal?: FileError;
}

export class Filling {
  /** How far the copy got. After a failure, `source` or `target` means that opening that file failed. */
  stage: 'source' | 'target' | 'writing' = 'source';
  hasSourceFailed = false;
  hasWritten = false;
  confirmed: number;

  /** `onConfirmed` is called with the offset up to which the file is complete. */
  constructor(
    private readonly context: Context,
    private readonly write: Write,
    private readonly destination: FillTarget,
    private readonly checkpoint: Checkpoint,
    private readonly onConfirmed: (offset: number) => void,
  ) {
    this.confirmed = destination.start;
  }

  async run(): Promise<Filled> {
    if (this.context.source !== this.context.target) return this.runWith(1, 1);
    // Within one file system, both handles are reserved together, to avoid deadlock. A generic failure to
    // open the target may be the server's limit on handles, so it is retried once with nothing else open.
    return this.runWith(2, 0).catch((error: unknown) =>
      this.stage === 'target' && isGenericFailure(error)
        ? this.runWith(ALL_HANDLES, 0)
        : Promise.reject(error),
    );
  }

  private async runWith(sourceHandles: number, targetHandles: number): Promise<Filled> {
    const { context, write, destination } = this;
    this.stage = 'source';
    const inOnePiece = context.flow.countsRequests || write.stats.size < context.sizes.resumable;
    const source = await context.source
      .open(write.from, {
        access: 'read',
        handles: sourceHandles,
        inOnePiece,
        spread: write.stats.size >= context.sizes.resumable,
      })
      .catch(this.blameSource);
    let target: OpenFile | undefined;
    try {
      this.stage = 'target';
      target = await destination.open({ handles: targetHandles, inOnePiece });
      this.stage = 'writing';
      return await this.fill(source, target);
    } catch (error) {
      const isCuttable = this.isInPlace && !destination.mayBeSource && write.how !== 'stream';
      // Truncate to the last confirmed byte. Writes after the failed one may have succeeded and left a gap,
      // which a program that resumes from the file's length would never fill.
      if (target && isCuttable && error instanceof FileError)
        await cutTo(target, this.confirmed).catch(unlessRefused);
      throw error;
    } finally {
      // Close errors are ignored here. The source was only read, and on success `fill` has closed the target
      // and checked that.
      source.close().catch(ignore);
      await target?.close().catch(ignore);
    }
  }

  private get isInPlace(): boolean {
    return this.destination.path.equals(this.write.to);
  }

  private async fill(source: OpenFile, target: OpenFile): Promise<Filled> {
    const { context, write, destination, checkpoint } = this;
    const { start, path } = destination;
    const refuse = (why: string): Error => new FileError('resume', context.target.describe(write.to), why);
    // Before resuming, check that the earlier bytes are still there. Some servers truncate a file on opening
    // it for writing, whatever the flags.
    if (start > 0 && ((await target.stat().catch(unlessRefused))?.size ?? start) < start)
      throw refuse('the server emptied it on opening it');
    checkpoint.begin(path, start);
    // Some servers refuse fstat, and some delete a file once it is read. Neither means that it changed, so
    // errors are ignored.
    const before = source.stat().catch(ignore);
    const end = await this.move(source, target);
    // A small file came in one read, so it cannot mix old and new data. Skipping its second stat saves a
    // round trip.
    const after =
      end <= source.chunkSize && end === (await before)?.size ? before : source.stat().catch(ignore);

    if (destination.isOverwritten && end < destination.length) await cutTo(target, end);
    // In a move, the copy must be on disk before its source is deleted.
    if (context.policy.fsync || context.policy.move)
      await target.sync().catch((error: unknown) => {
        if (!isNotAllowed(error)) throw error;
      });
    const attributes = destination.attributesFor?.(await target.stat().catch(unlessRefused));
    const refusal = attributes && (await setBeforeClosing(target, attributes));
    // Some servers refuse fstat, so the caller has to do without its result.
    const looking = target.stat().catch(ignore);
    // A server may report a full disk or quota only on close. Its earlier acknowledgements are then void, so
    // reset the record.
    await target.close().catch((error: unknown) => {
      if (!(error instanceof LinkError)) checkpoint.begin(path, 0);
      throw error;
    });
    const written = await looking;
    // A resumed file comes out too long if the server ignores write offsets and always appends: the new data
    // then follows bytes that an earlier run sent but never saw confirmed. Reset the record and fail.
    if (start > 0 && written && written.size > end) {
      checkpoint.begin(path, 0);
      throw refuse('it came out longer than its source');
    }
    return { end, before: await before, after: await after, written, refusal };
  }

  private async move(source: OpenFile, target: OpenFile): Promise<number> {
    const { context, write, destination, checkpoint } = this;
    const { flow, signal, progress } = context;
    const { start, length, holesFrom = length, prefilled = [] } = destination;
    const reader: Source = {
      chunkSize: source.chunkSize,
      read: (offset, size) => source.read(offset, size).catch(this.blameSource),
      recycle: (slices) => source.recycle?.(slices),
    };
    const explained = (error: unknown): never => {
      throw error instanceof FileError && !this.isInPlace ? withDiskFullAdvice(context, write, error) : error;
    };
    const writer: Sink = {
      chunkSize: target.chunkSize,
      write: (offset, slices) => {
        this.hasWritten = true;
        return target.write(offset, slices).catch(explained);
      },
    };
    // SFTP does not say whether a file is sparse, so from such a source every block of zeros becomes a hole.
    const keepsHoles =
      write.stats.hasHoles !== false && write.how !== 'stream' && context.target.hasRealFiles;
    const last = prefilled.at(-1);
    const reached = Math.max(start, last ? last.to + last.length : 0);
    const firstHole = keepsHoles ? holesFrom : Number.POSITIVE_INFINITY;
    const sink = new SparseSink(writer, firstHole, reached, context.sizes.checkpoint);
    const onConfirmed = (offset: number, sentBytes: number): void => {
      progress.addSent(sentBytes);
      this.confirmed = offset;
      this.onConfirmed(offset);
      checkpoint.advance(Math.min(offset, sink.length));
    };
    const end = await pump(reader, sink, {
      start,
      size: write.stats.size,
      skip: prefilled,
      flow,
      signal,
      onConfirmed,
    });
    if (sink.length < end) await sink.endAt(end).then(() => checkpoint.advance(end));
    return end;
  }

  private readonly blameSource = (error: unknown): never => {
    this.hasSourceFailed = true;
    throw error;
  };
}
