import { fromKey, pathKey } from '../../base/byte-path';
import { reason } from '../../base/errors';
import { formatSize } from '../../base/format';
import { discard } from '../commit/commit';
import { type Context, showAsChecking } from '../context';
import { hasWantedAttributes } from '../decide/attributes';
import { busyError, type Listed, type Located, type Stats, unlessRefused } from '../file-system';
import { sameChecksum, sameSamples, sameStart } from '../look/compare';
import { isBusy, isFromThisRun, type ResumeFile, type ResumeRecord, thisWriter } from './store';

const CHECKPOINT_MILLISECONDS = 1000;
const GONE = 'its partial file is gone';

/** A file that has the first `offset` bytes of the source already. */
export interface StartingPoint extends Listed {
  offset: number;
  /** The file may be the source itself under another name, so it must never be truncated. */
  mayBeSource?: boolean;
}

/** Keeps one file's resume record, and works out from it where the copy can start. */
export class Checkpoint {
  private readonly file: ResumeFile | undefined;
  private readonly source: Located;
  private readonly target: Located;
  private readonly stats: Stats;
  private readonly intervalBytes: number;
  private readonly mustBeInPlace: boolean;
  private record: ResumeRecord | undefined;
  private saved = { confirmed: 0, at: 0 };

  constructor(
    private readonly context: Context,
    { from, to, stats, how }: { from: Buffer; to: Buffer; stats: Stats; how: string },
  ) {
    const { store, sizes } = context;
    this.source = { fs: context.source, path: from };
    this.target = { fs: context.target, path: to };
    this.stats = stats;
    this.intervalBytes = sizes.checkpoint;
    this.mustBeInPlace = how === 'in place';
    if (store && stats.size >= sizes.resumable && how !== 'stream')
      this.file = store.recordFor(this.source, this.target);
  }

  get hasBegun(): boolean {
    return this.record !== undefined;
  }

  /** Whether the resume record covers any bytes, so that a later run could continue from the partial file. */
  get isResumable(): boolean {
    return this.file !== undefined && (this.record?.confirmed ?? 0) > 0;
  }

  /**
   * Where the copy can resume. 'complete' if the target is finished already, and undefined if it has to start
   * from zero.
   */
  async startingPoint(): Promise<StartingPoint | 'complete' | undefined> {
    const record = this.file?.read();
    if (!record) return undefined;
    const { context, target } = this;
    const name = target.fs.describe(target.path);
    if (record.writer && isBusy(record)) throw busyError(name, record.writer.pid);
    const path = fromKey(record.partial);
    const stats = await target.fs.lstat(path).catch(unlessRefused);
    const obstacle = await this.obstacleTo(record, path, stats);
    if (stats && obstacle === undefined && record.confirmed > 0) {
      context.notice(`resuming ${name} at ${formatSize(record.confirmed)}`);
      return { path, stats, offset: record.confirmed, mayBeSource: path.equals(target.path) };
    }
    if (obstacle === GONE && (await this.wasRenamed(record))) return 'complete';
    if (obstacle) context.notice(`starting ${name} over: ${obstacle}`);
    if (!path.equals(target.path)) await discard(target.fs, path);
    this.remove();
    return undefined;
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
    if (stats.size > this.intervalBytes) this.save(thisWriter());
  }

  advance(confirmed: number): void {
    if (!this.record) return;
    this.record.confirmed = confirmed;
    const { saved, stats, intervalBytes } = this;
    const isLast = confirmed === stats.size && confirmed > intervalBytes;
    if (
      isLast ||
      confirmed - saved.confirmed >= intervalBytes ||
      Date.now() - saved.at >= CHECKPOINT_MILLISECONDS
    ) {
      this.save(thisWriter());
    }
  }

  /**
   * Saves the record of an interrupted copy. Unless this process is `retrying`, the record names no writer,
   * so that another process may resume the copy.
   */
  suspend(retrying: boolean): void {
    this.save(retrying ? thisWriter() : undefined);
  }

  remove(): void {
    this.record = undefined;
    try {
      this.file?.remove();
    } catch {
      // A record that cannot be removed was usually never written either. If a stale one does remain, it is
      // harmless, since a record is checked against the files before it is used.
    }
  }

  /** The reason why the copy cannot resume from this record, or undefined if it can. */
  private async obstacleTo(
    record: ResumeRecord,
    path: Buffer,
    found: Stats | undefined,
  ): Promise<string | undefined> {
    const { context, source, stats, target } = this;
    if (record.source.size !== stats.size || record.source.mtime !== stats.mtime)
      return 'the source has changed';
    if (record.confirmed === 0) return undefined;
    if (this.mustBeInPlace && !path.equals(target.path)) return 'it is now to be written in place';
    // After a reconnection within one run, samples are enough: a full checksum would cost more than it is
    // worth.
    const compare: typeof sameStart = isFromThisRun(record)
      ? (a, b, length) => sameSamples(a, b, length)
      : sameStart;
    if (!found) return GONE;
    const fits = found.kind === 'file' && found.size >= record.confirmed && found.size <= stats.size;
    const matches =
      fits &&
      (await showAsChecking(
        context,
        compare(source, { fs: target.fs, path }, record.confirmed, context.signal),
      ).catch(unlessRefused));
    return matches ? undefined : 'its partial file no longer matches the source';
  }

  /**
   * Whether the target is complete already. The last run may have been killed after the rename, before
   * removing its record.
   */
  private async wasRenamed({ confirmed }: ResumeRecord): Promise<boolean> {
    const { context, source, stats, target } = this;
    if (confirmed !== stats.size) return false;
    const found = await target.fs.lstat(target.path).catch(unlessRefused);
    if (
      found?.kind !== 'file' ||
      found.size !== stats.size ||
      !hasWantedAttributes(context.policy, stats, found)
    )
      return false;
    const same = showAsChecking(context, sameChecksum(source, target, confirmed, context.signal));
    return (await same.catch(unlessRefused)) ?? false;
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
