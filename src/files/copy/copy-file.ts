import { parentOf } from '../../base/byte-path';
import { ignore, LinkError, reason } from '../../base/errors';
import { Delta } from '../delta/delta';
import {
  asRefusal,
  FileError,
  isOutOfRoom,
  isPolicy,
  type Located,
  type OpenFile,
  type OpenOptions,
  type Stats,
  unlessRefused,
} from '../file-system';
import { explain, Landing, type StartingPoint } from '../gate/landing';
import { oldFileOf, type Permit } from '../gate/permit';
import { removeIfThere } from '../gate/renaming';
import { Checkpoint } from './checkpoint';
import { sameChecksum, sameStart } from './compare';
import { type CopyContext, checking } from './context';
import { pump, type Source } from './pump';
import { CHECKPOINT_BYTES } from './resume-store';

/** How to begin: from the start, beside the target or in it, or from what is there already. */
type Approach = 'beside' | 'in place' | StartingPoint;

/** The source's attributes before and after it was read, where its server gives them. */
interface Reading {
  before: Stats | undefined;
  after: Stats | undefined;
}

const differ = (a: Stats | undefined, b: Stats | undefined): boolean =>
  !!a && !!b && (a.size !== b.size || a.mtime !== b.mtime);

/** One file's bytes, between any two file systems. A new one is made for each try after a lost link. */
export class FileCopy {
  private readonly source: Located;
  private readonly target: Located;
  private readonly checkpoint: Checkpoint;
  private readonly opening: Pick<OpenOptions, 'scatter' | 'handles'>;
  /** How much of this file the progress counts as done. */
  private counted = 0;
  private hasWritten = false;
  private hasSourceFailed = false;
  private arrived: Stats | undefined;
  private readonly delta: Delta;

  constructor(
    private readonly context: CopyContext,
    private readonly permit: Permit,
  ) {
    this.source = { fs: context.source, path: permit.from };
    this.target = { fs: context.target, path: permit.to };
    this.checkpoint = new Checkpoint(context, permit);
    this.delta = new Delta(context, permit);
    this.opening = {
      scatter: permit.stats.size > CHECKPOINT_BYTES,
      handles: context.source === context.target ? 0 : 1,
    };
  }

  /** Resolves to the attributes of what arrived, if there is a journal to note them in. */
  async run(approach?: 'in place'): Promise<Stats | undefined> {
    const { progress } = this.context;
    const { append, stats, isStream } = this.permit;
    try {
      const start = append ? await this.endOfExisting() : await this.checkpoint.startingPoint();
      if (start === 'complete') {
        this.count(stats.size);
        progress.bytesResumed += stats.size;
        this.arrived = await this.target.fs.stat(this.target.path);
      } else {
        await this.copy(start, approach);
      }
      this.checkpoint.remove();
      progress.bytesTotal += this.counted - stats.size;
      return this.arrived;
    } catch (error) {
      this.count(0);
      if (!isStream || !this.hasWritten || !(error instanceof LinkError)) throw error;
      const advice = 'a pipe or device cannot be resumed, so what it got is incomplete';
      throw new FileError('write', this.target.fs.describe(this.target.path), error, advice);
    }
  }

  private async copy(start: StartingPoint | undefined, approach?: 'in place'): Promise<void> {
    const { context, permit, target } = this;
    if (start && (await this.resume(start))) return;
    const mayRename = !context.options.inPlace && !permit.isStream && (await target.fs.canRename());
    if (mayRename && !approach && (await this.attempt('beside'))) return;
    if (mayRename && oldFileOf(permit))
      context.notice(
        `writing ${target.fs.describe(target.path)} in place: it cannot be replaced by a new file`,
      );
    const offset = await Landing.safeStartInPlace(context, permit);
    await this.attempt(offset === undefined ? 'in place' : { path: target.path, offset, mayBeSource: true });
  }

  /** False if the copy has to start over. */
  private async resume(start: StartingPoint): Promise<boolean> {
    const { context, permit, source, target } = this;
    context.progress.bytesResumed += start.offset;
    const hasChanged = !permit.append && differ(permit.stats, await source.fs.stat(source.path));
    const outcome = hasChanged ? 'the source has changed' : await this.attempt(start).catch(asRefusal);
    if (outcome === true) return true;
    // Some servers take no write at an offset. They refuse the first, and a full disk would refuse a new file too.
    const isFinal = permit.append || this.hasSourceFailed || this.counted > start.offset;
    if (outcome instanceof FileError && (isFinal || (await this.isFull(outcome)))) throw outcome;
    context.progress.bytesResumed -= start.offset;
    if (outcome) context.notice(`starting ${target.fs.describe(target.path)} over: ${reason(outcome)}`);
    if (!start.path.equals(target.path)) await removeIfThere(context, start.path).catch(unlessRefused);
    this.checkpoint.remove();
    return false;
  }

  private async isFull(error: FileError): Promise<boolean> {
    const room = await this.target.fs.freeSpace(parentOf(this.target.path)).catch(unlessRefused);
    return isOutOfRoom(error) || (room !== undefined && room < this.permit.stats.size - this.counted);
  }

  private async endOfExisting(): Promise<StartingPoint | undefined> {
    const { context, source, target } = this;
    const length = oldFileOf(this.permit)?.size ?? 0;
    if (length === 0) return undefined;
    const refuse = (why: string): Error => new FileError('resume', target.fs.describe(target.path), why);
    if (length > this.permit.stats.size) throw refuse('it is larger than its source');
    if (!(await checking(context, sameStart(source, target, length, context.signal))))
      throw refuse('it does not match the start of its source');
    return { path: target.path, offset: length, mayBeSource: length === this.permit.stats.size };
  }

  /** False if the target can only be written in place. */
  private async attempt(approach: Approach): Promise<boolean> {
    const { context, permit, source, opening } = this;
    const offset = typeof approach === 'object' ? approach.offset : 0;
    this.count(offset);
    if (approach === 'beside' || (approach !== 'in place' && !approach.path.equals(permit.to)))
      await this.delta.compare();
    const file = await source.fs
      .open(source.path, { access: 'read', handles: opening.handles === 0 ? 2 : 1 })
      .catch(this.blameSource);
    let landing: Landing | undefined;
    let reading: Reading | undefined;
    let isWrong = false;
    try {
      if (typeof approach === 'object') landing = await Landing.resume(context, permit, approach, opening);
      else landing = await Landing[approach === 'beside' ? 'beside' : 'inPlace'](context, permit, opening);
      if (landing) await this.delta.copyInto(landing, offset);
      reading = landing && (await this.fill(file, landing, offset));
      isWrong = !!landing && this.delta.needsCheck && !(await this.delta.check(landing, this.counted));
    } catch (error) {
      await Promise.all([file.close().catch(ignore), landing && this.abandon(landing, error)]);
      throw error;
    }
    file.close().catch(ignore);
    if (!landing || !reading) return false;
    if (!isWrong) return this.finish(landing, reading, offset > 0);
    await landing.discard().finally(() => this.checkpoint.remove());
    return this.attempt('beside');
  }

  /** Moves the data, and closes the target. */
  private async fill(file: OpenFile, landing: Landing, start: number): Promise<Reading> {
    const { context, permit, target } = this;
    const { flow, signal, progress, options } = context;
    // A server may empty a file as it opens it, whatever it was asked for.
    if (start > 0 && ((await landing.file.stat().catch(unlessRefused))?.size ?? start) < start)
      throw new FileError('resume', target.fs.describe(target.path), 'the server emptied it on opening it');
    this.checkpoint.begin(landing.path, start);
    // Some servers fail a stat on an open file, and some delete a file once it is read. Neither is a change.
    const before = file.stat().catch(ignore);
    const onConfirmed = (offset: number, sentBytes: number): void => {
      progress.addSent(sentBytes);
      this.count(offset);
      this.checkpoint.advance(offset);
    };
    const explained = (error: unknown): Promise<never> =>
      Promise.reject(
        error instanceof FileError && !landing.inPlace ? explain(context, permit, error) : error,
      );
    const write: OpenFile['write'] = (offset, slices) => {
      this.hasWritten = true;
      return landing.file.write(offset, slices).catch(explained);
    };
    const sink = { chunkSize: landing.file.chunkSize, write };
    const reader: Source = {
      chunkSize: file.chunkSize,
      read: (offset, length) => file.read(offset, length).catch(this.blameSource),
      recycle: (slices) => file.recycle?.(slices),
    };
    const end = await pump(start > 0 ? reader : file, sink, {
      start,
      size: permit.stats.size,
      skip: this.delta.copied,
      flow,
      signal,
      onConfirmed,
    });
    // A small file came in one read, which cannot be half old and half new. That spares it a round trip.
    const after = end <= file.chunkSize && end === (await before)?.size ? before : file.stat().catch(ignore);
    file.close().catch(ignore);

    await landing.setFinalAttributes();
    // What is moved must be on the disk before its source goes.
    if (options.fsync || options.move)
      await landing.file.sync().catch((error: unknown) => isPolicy(error) || Promise.reject(error));
    const arrived = context.journal || start > 0 ? landing.file.stat().catch(ignore) : undefined;
    // A server may report a full disk or a quota only now, and then nothing that it acknowledged is sure.
    await landing.file.close().catch((error: unknown) => {
      if (error instanceof FileError) this.checkpoint.begin(landing.path, 0);
      throw error;
    });
    this.arrived = await arrived;
    // A server that ignores offsets has added the rest after bytes that were sent before and never confirmed.
    if (start > 0 && this.arrived && this.arrived.size > end) {
      this.checkpoint.begin(landing.path, 0);
      throw new FileError('resume', target.fs.describe(target.path), 'it came out longer than its source');
    }
    return { before: await before, after: await after };
  }

  private async finish(landing: Landing, { before, after }: Reading, wasResumed: boolean): Promise<boolean> {
    const { context, permit, source, target } = this;
    const { verify, move } = context.options;
    const matchesSource = (): Promise<boolean> =>
      checking(
        context,
        sameChecksum(source, { fs: target.fs, path: landing.path }, this.counted, context.signal),
      );
    const changed = (advice: string): FileError =>
      new FileError('copy', source.fs.describe(source.path), `it changed while it was read, so ${advice}`);
    const hasChanged = differ(before, after);
    try {
      // A log that has only grown is still a true copy of its start. Anything else must not replace a whole file.
      const hasGrown = (after?.size ?? 0) > (before?.size ?? 0);
      if (hasChanged && permit.existing && !landing.inPlace && !(hasGrown && (await matchesSource())))
        throw changed('the old file was kept');
      // The part that was there before may have been checked only by samples, which is too little to delete on.
      if (
        !hasChanged &&
        !this.delta.needsCheck &&
        (verify || (move && wasResumed)) &&
        !(await matchesSource())
      )
        throw new FileError(
          'verify',
          target.fs.describe(target.path),
          'its checksum differs from that of the source',
        );
      if (!(await landing.commit())) return false;
    } catch (error) {
      if (error instanceof FileError) await landing.discard().finally(() => this.checkpoint.remove());
      else await this.abandon(landing, error);
      throw error;
    }
    if (!hasChanged) return true;
    this.checkpoint.remove();
    throw changed('the copy may mix old and new');
  }

  private async abandon(landing: Landing, error: unknown): Promise<void> {
    const linkLost = error instanceof LinkError;
    const keep = this.checkpoint.isWorthKeeping;
    if (keep) this.checkpoint.suspend(linkLost);
    else this.checkpoint.remove();
    if (error instanceof FileError) await landing.cutBackTo(this.counted);
    await landing.file.close().catch(ignore);
    if (!keep && !linkLost) await landing.discard().catch(ignore);
  }

  private readonly blameSource = (error: unknown): never => {
    this.hasSourceFailed = true;
    throw error;
  };

  private count(bytes: number): void {
    this.context.progress.bytesDone += bytes - this.counted;
    this.counted = bytes;
  }
}
