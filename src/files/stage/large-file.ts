import { LinkError, reason } from '../../base/errors';
import { discard } from '../commit/commit';
import { type Context, showAsChecking } from '../context';
import { asRefusal, FileError, isOutOfRoom, unlessRefused } from '../file-system';
import { sameStart } from '../look/compare';
import type { StartingPoint } from '../resume/checkpoint';
import { CopyAttempt, statsDiffer } from './attempt';
import { BesideWriter } from './beside';
import { InPlaceWriter } from './in-place';
import { oldFileOf, type Staged, type Write } from './write';

/**
 * Copies one file in pieces, resuming if possible. `prepareTarget` is called before the first byte is written
 * in place.
 */
export function stageInPieces(
  context: Context,
  write: Write,
  prepareTarget: () => Promise<void>,
): Promise<Staged> {
  return context.copies.run(() => new FileCopy(new CopyAttempt(context, write), prepareTarget).run());
}

class FileCopy {
  private readonly beside: BesideWriter;
  private readonly inPlace: InPlaceWriter;

  constructor(
    private readonly attempt: CopyAttempt,
    prepareTarget: () => Promise<void>,
  ) {
    this.beside = new BesideWriter(attempt);
    this.inPlace = new InPlaceWriter(attempt, prepareTarget);
  }

  async run(): Promise<Staged> {
    const { context, write } = this.attempt;
    context.signal.throwIfAborted();
    try {
      const start =
        write.how === 'append' ? await this.endOfExisting() : await this.attempt.checkpoint.startingPoint();
      if (start === 'complete') return await this.acceptAsItIs();
      const resumed = start && (await this.resume(start));
      return resumed ?? (await (write.how === 'beside' ? this.beside.begin() : this.inPlace.begin()));
    } catch (error) {
      if (write.how !== 'stream' || !this.attempt.filling?.hasWritten || !(error instanceof LinkError))
        throw error;
      const advice = 'a pipe or device cannot be resumed, so what it got is incomplete';
      throw new FileError('write', context.target.describe(write.to), error, advice);
    } finally {
      // Take this file's bytes out of the progress again. `Transfer` adds its whole size once it is done.
      this.attempt.count(0);
    }
  }

  private async acceptAsItIs(): Promise<Staged> {
    this.attempt.context.progress.bytesResumed += this.attempt.write.stats.size;
    const stats = await this.attempt.target.fs.stat(this.attempt.target.path);
    this.attempt.checkpoint.remove();
    return { state: 'arrived', stats };
  }

  private async endOfExisting(): Promise<StartingPoint | undefined> {
    const { context, source, target, write } = this.attempt;
    const old = oldFileOf(write);
    if (!old || old.size === 0) return undefined;
    const refuse = (why: string): Error => new FileError('resume', target.fs.describe(target.path), why);
    if (old.size > write.stats.size) throw refuse('it is larger than its source');
    if (!(await showAsChecking(context, sameStart(source, target, old.size, context.signal))))
      throw refuse('it does not match the start of its source');
    return { path: target.path, stats: old, offset: old.size, mayBeSource: old.size === write.stats.size };
  }

  /** Continues from `start`. Undefined if the copy has to start over. */
  private async resume(start: StartingPoint): Promise<Staged | undefined> {
    const { context, write, source, target } = this.attempt;
    const isInPlace = start.path.equals(target.path);
    context.progress.bytesResumed += start.offset;
    const hasChanged = write.how !== 'append' && statsDiffer(write.stats, await source.fs.stat(source.path));
    const going = (): Promise<Staged> => (isInPlace ? this.inPlace.resume(start) : this.beside.resume(start));
    const outcome = hasChanged ? 'the source has changed' : await going().catch(asRefusal);
    if (typeof outcome === 'object' && !(outcome instanceof FileError)) return outcome;
    // If the first write of a resume fails, start the file over, since some servers refuse writes at an
    // offset. That would not help if a later write failed, the source failed, or the disk is full. An
    // 'append' never starts over.
    const isFinal =
      write.how === 'append' || this.attempt.filling?.hasSourceFailed || this.attempt.counted > start.offset;
    if (outcome instanceof FileError && (isFinal || (await this.isFull(outcome)))) throw outcome;
    context.progress.bytesResumed -= start.offset;
    context.notice(`starting ${target.fs.describe(target.path)} over: ${reason(outcome)}`);
    if (!isInPlace) await discard(target.fs, start.path);
    this.attempt.checkpoint.remove();
    return undefined;
  }

  private async isFull(error: FileError): Promise<boolean> {
    const { fs, path } = this.attempt.target;
    const room = await fs.freeSpace(fs.paths.parent(path)).catch(unlessRefused);
    return (
      isOutOfRoom(error) ||
      (room !== undefined && room < this.attempt.write.stats.size - this.attempt.counted)
    );
  }
}
