import { LinkError } from '../../base/errors';
import { discard } from '../commit/commit';
import { type Context, showAsChecking } from '../context';
import { FileError, type Located, type Stats } from '../file-system';
import { isUnchanged, sameChecksum } from '../look/compare';
import { Checkpoint } from '../resume/checkpoint';
import type { CheckRest } from './delta/reuse';
import { type Filled, Filling, type FillTarget } from './filling';
import type { Write } from './write';

/** Whether two stats of one file show a change. False if either is missing. */
export const statsDiffer = (a: Stats | undefined, b: Stats | undefined): boolean =>
  !!a && !!b && !isUnchanged(a, b);

/** One attempt at copying a file in pieces. A new one is made after each lost connection. */
export class CopyAttempt {
  readonly source: Located;
  readonly target: Located;
  readonly checkpoint: Checkpoint;
  /** The most recent `Filling` of this attempt. */
  filling: Filling | undefined;
  /** How many of this file's bytes have been added to `progress.bytesDone`. */
  counted = 0;

  constructor(
    readonly context: Context,
    readonly write: Write,
  ) {
    this.source = { fs: context.source, path: write.from };
    this.target = { fs: context.target, path: write.to };
    this.checkpoint = new Checkpoint(context, write);
  }

  async fill(destination: FillTarget, isResumed = false): Promise<Filled> {
    this.count(destination.start);
    this.filling = new Filling(this.context, this.write, destination, this.checkpoint, (offset) =>
      this.count(offset),
    );
    return this.filling.run().catch((error: unknown) => this.abandon(destination.path, error, isResumed));
  }

  /**
   * Checks a finished copy, and throws if it must not be kept. Returns a warning if it is kept although its
   * source changed while it was read, and undefined if all is well.
   */
  async check(
    path: Buffer,
    { before, after, end }: Filled,
    start: number,
    checkRest?: CheckRest,
  ): Promise<FileError | undefined> {
    const { context, write, source, target } = this;
    const { verify, move } = context.policy;
    const matchesSource = (): Promise<boolean> =>
      showAsChecking(context, sameChecksum(source, { fs: target.fs, path }, end, context.signal));
    const changed = (advice: string): FileError =>
      new FileError('copy', source.fs.describe(source.path), `it changed while it was read, so ${advice}`);
    if (statsDiffer(before, after)) {
      // The source changed during the copy. The copy may replace an old file only if the source just grew, as
      // a log does, and a checksum confirms that the copy is a prefix of it.
      const hasGrown = (after?.size ?? 0) > (before?.size ?? 0);
      const wouldReplace = write.existing.state !== 'absent' && !path.equals(target.path);
      if (wouldReplace && !(hasGrown && (await matchesSource()))) throw changed('the old file was kept');
      return changed('the copy may mix old and new');
    }
    if (checkRest && !(await showAsChecking(context, checkRest()))) throw changed('the old file was kept');
    // A resumed move is verified in full too. Its earlier bytes may have been checked only by samples, which
    // is not enough to justify deleting the source.
    if ((verify || (move && start > 0)) && !(await matchesSource()))
      throw new FileError(
        'verify',
        target.fs.describe(target.path),
        'its checksum differs from that of the source',
      );
    return undefined;
  }

  /**
   * Cleans up after a failure, and rethrows it. The partial file is kept if a later run could resume from it.
   */
  async abandon(path: Buffer, error: unknown, isResumed = false): Promise<never> {
    const isLinkLost = error instanceof LinkError;
    if (this.checkpoint.isResumable) this.checkpoint.suspend(isLinkLost);
    else if (isResumed && !this.checkpoint.hasBegun) throw error;
    else if (isLinkLost || path.equals(this.target.path)) this.checkpoint.remove();
    else await this.drop(path);
    throw error;
  }

  async drop(partial: Buffer): Promise<void> {
    this.checkpoint.remove();
    await discard(this.context.target, partial);
  }

  count(bytes: number): void {
    this.context.progress.bytesDone += bytes - this.counted;
    this.counted = bytes;
  }
}
