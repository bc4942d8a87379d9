import { LinkError } from '../../base/errors';
import { discard } from '../commit/commit';
import { type Context, checking } from '../context';
import { FileError, type Located, type Stats } from '../file-system';
import { isUnchanged, sameChecksum } from '../look/compare';
import { Checkpoint } from '../resume/checkpoint';
import type { CheckRest } from './delta/reuse';
import { type Destination, type Filled, Filling } from './filling';
import type { Write } from './write';

export const differ = (a: Stats | undefined, b: Stats | undefined): boolean =>
  !!a && !!b && !isUnchanged(a, b);

/** A new one is made after each lost link. */
export class Attempt {
  readonly source: Located;
  readonly target: Located;
  readonly checkpoint: Checkpoint;
  /** The latest. */
  filling: Filling | undefined;
  /** How much of this file the progress counts as done. */
  counted = 0;

  constructor(
    readonly context: Context,
    readonly write: Write,
  ) {
    this.source = { fs: context.source, path: write.from };
    this.target = { fs: context.target, path: write.to };
    this.checkpoint = new Checkpoint(context, write);
  }

  async fill(destination: Destination, isResumed = false): Promise<Filled> {
    this.count(destination.start);
    this.filling = new Filling(this.context, this.write, destination, this.checkpoint, (offset) =>
      this.count(offset),
    );
    return this.filling.run().catch((error: unknown) => this.abandon(destination.path, error, isResumed));
  }

  /** Throws if the copy is not to be kept. Gives a warning if it is, though its source changed while it was read. */
  async check(
    path: Buffer,
    { before, after, end }: Filled,
    start: number,
    checkRest?: CheckRest,
  ): Promise<FileError | undefined> {
    const { context, write, source, target } = this;
    const { verify, move } = context.policy;
    const matchesSource = (): Promise<boolean> =>
      checking(context, sameChecksum(source, { fs: target.fs, path }, end, context.signal));
    const changed = (advice: string): FileError =>
      new FileError('copy', source.fs.describe(source.path), `it changed while it was read, so ${advice}`);
    if (differ(before, after)) {
      // A log that has only grown is still a true copy of its start. Anything else must not replace a whole file.
      const hasGrown = (after?.size ?? 0) > (before?.size ?? 0);
      const wouldReplace = write.existing.state !== 'absent' && !path.equals(target.path);
      if (wouldReplace && !(hasGrown && (await matchesSource()))) throw changed('the old file was kept');
      return changed('the copy may mix old and new');
    }
    if (checkRest && !(await checking(context, checkRest()))) throw changed('the old file was kept');
    // The part that was there before may have been checked only by samples, which is too little to delete on.
    if ((verify || (move && start > 0)) && !(await matchesSource()))
      throw new FileError(
        'verify',
        target.fs.describe(target.path),
        'its checksum differs from that of the source',
      );
    return undefined;
  }

  /** Keeps what a later run could go on from, and removes the rest. */
  async abandon(path: Buffer, error: unknown, isResumed = false): Promise<never> {
    const isLinkLost = error instanceof LinkError;
    if (this.checkpoint.isWorthKeeping) this.checkpoint.suspend(isLinkLost);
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
