import { joinPath, nameOf, parentOf } from '../../base/byte-path';
import { ignore, LinkError, reason } from '../../base/errors';
import { FileError, type OpenFile, type Stats, unlessRefused } from '../file-system';
import { CHECKPOINT_BYTES, Checkpoint, type StartingPoint } from './checkpoint';
import { type Located, sameChecksum, sameStart } from './compare';
import { type CopyContext, checking } from './context';
import { Landing, type LandingPlan, partialPath } from './landing';
import { pump } from './pump';

export interface FileTask {
  from: Buffer;
  /** With any symlink already followed. */
  to: Buffer;
  stats: Stats;
  existing: Stats | undefined;
  /** Take what is at the target for the start of the file, and add the rest. */
  append?: boolean;
}

/** One attempt at one file, between any two file systems. */
export class FileCopy {
  private readonly source: Located;
  private readonly target: Located;
  private readonly checkpoint: Checkpoint;
  private readonly plan: LandingPlan;
  /** How much of this file the progress counts as done. */
  private counted = 0;

  constructor(
    private readonly context: CopyContext,
    private readonly task: FileTask,
  ) {
    const { stats, existing } = task;
    this.source = { fs: context.source, path: task.from };
    this.target = { fs: context.target, path: task.to };
    this.checkpoint = new Checkpoint(context, this.source, stats, this.target);
    const open = {
      scatter: stats.size > CHECKPOINT_BYTES,
      handles: context.source === context.target ? 0 : 1,
    };
    this.plan = {
      target: this.target,
      partial: partialPath(this.source, task.to),
      source: stats,
      existing,
      open,
    };
  }

  async run(): Promise<void> {
    const { progress, options } = this.context;
    try {
      const start = this.task.append ? await this.endOfExisting() : await this.checkpoint.startingPoint();
      if (start) this.count(start === 'complete' ? this.task.stats.size : start.offset);
      if (start) progress.bytesResumed += this.counted;
      // Only the rename itself shows that a target, such as a file mounted into a container, will not have it.
      if (start !== 'complete' && !(await this.attempt(start, options.inPlace)))
        await this.attempt(undefined, true);
      this.checkpoint.remove();
      progress.bytesTotal += this.counted - this.task.stats.size;
    } catch (error) {
      this.count(0);
      throw error;
    }
  }

  private async endOfExisting(): Promise<StartingPoint> {
    const { context, source, target } = this;
    const length = this.task.existing?.size ?? 0;
    if (length === 0) return undefined;
    const refuse = (why: string): Error => new FileError('resume', target.fs.describe(target.path), why);
    if (length > this.task.stats.size) throw refuse('it is larger than its source');
    if (!(await checking(context, sameStart(source, target, length, context.signal))))
      throw refuse('it does not match the start of its source');
    return { path: target.path, offset: length };
  }

  private async attempt(start: Exclude<StartingPoint, 'complete'>, inPlace = false): Promise<boolean> {
    const { source, plan } = this;
    const reading = await source.fs.open(source.path, {
      access: 'read',
      handles: plan.open.handles === 0 ? 2 : 1,
    });
    let landing: Landing | undefined;
    let changed: boolean;
    try {
      if (start)
        landing = await Landing.resume(plan, start.path).catch(this.task.append ? undefined : unlessRefused);
      const offset = landing && start ? start.offset : 0;
      landing ??= (inPlace ? undefined : await Landing.beside(plan)) ?? (await Landing.inPlace(plan));
      changed = await this.fill(reading, landing, offset);
    } catch (error) {
      await Promise.all([reading.close().catch(ignore), landing && this.abandon(landing, error)]);
      throw error;
    }
    if (!changed && this.context.options.verify) await this.verify(landing);
    if (!(await landing.commit())) {
      await landing.discard();
      return false;
    }
    if (!changed) return true;
    this.checkpoint.remove();
    throw new FileError(
      'copy',
      source.fs.describe(source.path),
      'it changed while it was read, so the copy may mix old and new',
    );
  }

  /** Moves the data and closes both files. Resolves to whether the source changed meanwhile. */
  private async fill(reading: OpenFile, landing: Landing, start: number): Promise<boolean> {
    const { flow, signal, progress, options, notice } = this.context;
    if (options.move) await this.refuseSameFolder(landing);
    this.count(start);
    this.checkpoint.begin(landing.path, start);
    // Some servers fail a stat on an open file, and some delete a file once it is read. Neither is a change.
    const before = reading.stat().catch(ignore);
    const onConfirmed = (offset: number): void => {
      progress.bytesSent += offset - this.counted;
      this.count(offset);
      this.checkpoint.advance(offset);
    };
    const end = await pump(reading, landing.file, {
      start,
      size: this.task.stats.size,
      flow,
      signal,
      onConfirmed,
    });
    // A small file came in one read, which cannot be half old and half new. That spares it a round trip.
    const after =
      end <= reading.chunkSize && end === (await before)?.size ? before : reading.stat().catch(ignore);
    reading.close().catch(ignore);

    const refusal = await landing.dress(options);
    if (refusal) notice(reason(refusal));
    if (options.fsync) await landing.file.sync().catch(unlessRefused);
    // A server may report a full disk or a quota only now, and then nothing that it acknowledged is sure.
    await landing.file.close().catch((error: unknown) => {
      if (error instanceof FileError) this.checkpoint.begin(landing.path, 0);
      throw error;
    });
    const [first, last] = await Promise.all([before, after]);
    return !!first && !!last && (first.size !== last.size || first.mtime !== last.mtime);
  }

  /** Two names for one machine make it possible to move a file onto itself, and then to delete it. */
  private async refuseSameFolder(landing: Landing): Promise<void> {
    const { fs, path } = this.source;
    if (landing.inPlace || !nameOf(path).equals(nameOf(this.target.path))) return;
    if (await fs.lstat(joinPath(parentOf(path), nameOf(landing.path))).catch(unlessRefused)) {
      throw new FileError('move', fs.describe(path), 'the source and the target are the same file');
    }
  }

  private async verify(landing: Landing): Promise<void> {
    const { context, source, target } = this;
    const arrived = { fs: target.fs, path: landing.path };
    try {
      if (await checking(context, sameChecksum(source, arrived, this.counted, context.signal))) return;
      throw new FileError(
        'verify',
        target.fs.describe(target.path),
        'its checksum differs from that of the source',
      );
    } catch (error) {
      if (error instanceof FileError) await landing.discard().finally(() => this.checkpoint.remove());
      throw error;
    }
  }

  private async abandon(landing: Landing, error: unknown): Promise<void> {
    const linkLost = error instanceof LinkError;
    const keep = this.checkpoint.isWorthKeeping;
    if (keep) this.checkpoint.suspend(linkLost);
    else this.checkpoint.remove();
    // Writes behind a failed one may have landed, and another program's resume would keep the hole.
    if (landing.inPlace && error instanceof FileError)
      await landing.file.setAttributes({ size: this.counted }).catch(ignore);
    await landing.file.close().catch(ignore);
    if (!keep && !linkLost) await landing.discard().catch(ignore);
  }

  private count(bytes: number): void {
    this.context.progress.bytesDone += bytes - this.counted;
    this.counted = bytes;
  }
}
