import { fromKey, pathKey } from '../../base/byte-path';
import { reason } from '../../base/errors';
import { formatSize } from '../../base/format';
import { FileError, type Stats, unlessRefused } from '../file-system';
import { type Located, sameSamples, sameStart } from './compare';
import { type CopyContext, checking } from './context';
import { isBusy, isFromThisRun, type ResumeFile, type ResumeRecord, thisWriter } from './resume-store';

/** A smaller file is sent again in about the time that it would take to check. */
const RESUMABLE_SIZE = 256 * 1024;
export const CHECKPOINT_BYTES = 8 * 1024 * 1024;
const CHECKPOINT_MILLISECONDS = 1000;

export type StartingPoint = { path: Buffer; offset: number } | 'complete' | undefined;

/** Keeps one file's resume record, and works out from it where the copy can start. */
export class Checkpoint {
  private readonly file: ResumeFile | undefined;
  private record: ResumeRecord | undefined;
  private saved = { confirmed: 0, at: 0 };

  constructor(
    private readonly context: CopyContext,
    private readonly source: Located,
    private readonly stats: Stats,
    private readonly target: Located,
  ) {
    if (stats.size >= RESUMABLE_SIZE) this.file = context.store?.recordFor(source, target);
  }

  /** Whether there is something on record that a later run could continue from. */
  get isWorthKeeping(): boolean {
    return this.file !== undefined && (this.record?.confirmed ?? 0) > 0;
  }

  async startingPoint(): Promise<StartingPoint> {
    const record = this.file?.read();
    if (!record) return undefined;
    const { context, source, stats, target } = this;
    const name = target.fs.describe(target.path);
    if (isBusy(record))
      throw new FileError('write', name, `another sshdeck (process ${record.writer?.pid}) is copying it`);
    const startOver = (why: string): undefined => void context.notice(`starting ${name} over: ${why}`);
    if (record.source.size !== stats.size || record.source.mtime !== stats.mtime)
      return startOver('the source has changed');
    if (record.confirmed === 0) return undefined;

    const partial = { fs: target.fs, path: fromKey(record.partial) };
    const found = await target.fs.lstat(partial.path).catch(unlessRefused);
    // Across a reconnection within one run, a full check would cost more than it could find.
    const matches = (at: Located): Promise<boolean | undefined> =>
      checking(
        context,
        (isFromThisRun(record) ? sameSamples : sameStart)(source, at, record.confirmed, context.signal),
      ).catch(unlessRefused);
    if (!found) {
      // The last run may have been stopped between its rename and its tidying up.
      const renamed =
        record.confirmed === stats.size &&
        (await target.fs.stat(target.path).catch(unlessRefused))?.size === stats.size;
      return renamed && (await matches(target)) ? 'complete' : startOver('its partial file is gone');
    }
    if (
      found.kind !== 'file' ||
      found.size < record.confirmed ||
      found.size > stats.size ||
      !(await matches(partial))
    ) {
      return startOver('its partial file no longer matches the source');
    }
    context.notice(`resuming ${name} at ${formatSize(record.confirmed)}`);
    return { path: partial.path, offset: record.confirmed };
  }

  begin(partial: Buffer, confirmed: number): void {
    const { source, target, stats } = this;
    this.record = {
      source: { id: source.fs.id, path: pathKey(source.path), size: stats.size, mtime: stats.mtime },
      target: { id: target.fs.id, path: pathKey(target.path) },
      partial: pathKey(partial),
      confirmed,
    };
    this.saved = { confirmed, at: Date.now() };
    if (stats.size > CHECKPOINT_BYTES) this.save(thisWriter());
  }

  advance(confirmed: number): void {
    if (!this.record) return;
    this.record.confirmed = confirmed;
    const { saved, stats } = this;
    const isLast = confirmed === stats.size && confirmed > CHECKPOINT_BYTES;
    if (
      isLast ||
      confirmed - saved.confirmed >= CHECKPOINT_BYTES ||
      Date.now() - saved.at >= CHECKPOINT_MILLISECONDS
    ) {
      this.save(thisWriter());
    }
  }

  /** The copy has stopped short. Unless it is about to be retried, anyone may take it up. */
  suspend(retrying: boolean): void {
    this.save(retrying ? thisWriter() : undefined);
  }

  remove(): void {
    this.file?.remove();
  }

  private save(writer: ResumeRecord['writer']): void {
    if (!this.record) return;
    this.saved = { confirmed: this.record.confirmed, at: Date.now() };
    try {
      this.file?.write({ ...this.record, writer }, { durable: false });
    } catch (error) {
      this.context.notice(`this copy may have to start over if it is interrupted: ${reason(error)}`);
    }
  }
}
