import { readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod/mini';
import { fromKey, pathKey } from '../../base/byte-path';
import { NewerFormatError, StateFile } from '../../storage/state-file';
import { isRunning } from '../../system/processes';
import type { Located } from '../file-system';
import { digestOf } from '../partial-name';
import { type PathSyntax, POSIX_PATHS } from '../paths';

const KEEP_DAYS = 90;
/** A running copy saves its record every second, so a record this old has been abandoned. */
const ABANDONED_MILLISECONDS = 30_000;
/** Together with the pid, this identifies the current run, even if the pid is reused. */
const THIS_RUN = String(performance.timeOrigin);

/** Paths are bytes, written as Latin-1. */
const schema = z.object({
  source: z.object({ id: z.string(), path: z.string(), size: z.number(), mtime: z.number() }),
  target: z.object({ id: z.string(), path: z.string() }),
  /** Where the bytes are going: a partial file, or the target itself if it is written in place. */
  partial: z.string(),
  /**
   * Every byte before this offset was acknowledged. The file's length cannot be used, as writes may land out
   * of order.
   */
  confirmed: z.number().check(z.nonnegative()),
  writer: z.optional(z.object({ pid: z.number(), run: z.string(), at: z.number() })),
});

export type ResumeRecord = z.infer<typeof schema>;

export const thisWriter = (): ResumeRecord['writer'] => ({ pid: process.pid, run: THIS_RUN, at: Date.now() });
export const isFromThisRun = (record: ResumeRecord): boolean =>
  record.writer?.pid === process.pid && record.writer.run === THIS_RUN;

/** Whether another live process is working on this copy now. */
export function isBusy({ writer }: ResumeRecord): boolean {
  return (
    !!writer &&
    writer.pid !== process.pid &&
    Date.now() - writer.at < ABANDONED_MILLISECONDS &&
    isRunning(writer.pid)
  );
}

/**
 * Whether a record belongs to the job that copies `sources` to `target`. Only the paths are compared, and not
 * the hosts.
 */
export const isRecordOf = (
  record: ResumeRecord,
  { sources, target }: { sources: Buffer[]; target: Buffer },
  sourcePaths: PathSyntax = POSIX_PATHS,
  targetPaths: PathSyntax = POSIX_PATHS,
): boolean =>
  sources.some((path) => sourcePaths.relative(path, fromKey(record.source.path)) !== undefined) &&
  targetPaths.relative(target, fromKey(record.target.path)) !== undefined;

/** One unfinished file's record. */
export class ResumeFile extends StateFile<ResumeRecord> {
  constructor(path: string) {
    super(path, schema);
  }

  /**
   * A damaged record reads as undefined, which only means starting over. One from a newer sshdeck throws, and
   * is left alone.
   */
  override read(): ResumeRecord | undefined {
    try {
      return super.read();
    } catch (error) {
      if (error instanceof NewerFormatError) throw error;
      return undefined;
    }
  }

  /** Like `read`, but never throws. For scanning all records, most of which are about other copies. */
  readIfUnderstood(): ResumeRecord | undefined {
    try {
      return this.read();
    } catch {
      return undefined;
    }
  }
}

/** The folder of resume records and journals. */
export class ResumeStore {
  readonly folder: string;

  constructor(readonly stateFolder: string) {
    this.folder = join(stateFolder, 'resume');
  }

  recordFor(source: Located, target: Located): ResumeFile {
    const key = digestOf(source.fs.id, pathKey(source.path), target.fs.id, pathKey(target.path));
    return new ResumeFile(join(this.folder, `${key}.json`));
  }

  records(): ResumeFile[] {
    return this.paths().flatMap((path) => (path.endsWith('.json') ? new ResumeFile(path) : []));
  }

  /** Removes the records that point at partial files which have been deleted. */
  forget(targetId: string, isGone: (partial: string) => boolean): void {
    for (const file of this.records()) {
      const record = file.readIfUnderstood();
      if (record?.target.id === targetId && isGone(record.partial)) file.remove();
    }
  }

  /** Deletes records and journals that are older than `KEEP_DAYS`, and the temp files of dead processes. */
  prune(): void {
    for (const path of this.paths()) {
      const modified = statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? Date.now();
      // A temp file is left by a process that was killed while it wrote a record.
      const orphan = path.match(/\.(\d+)\.tmp$/)?.[1];
      const isStale = orphan ? !isRunning(Number(orphan)) : Date.now() - modified > KEEP_DAYS * 86_400_000;
      if (isStale) rmSync(path, { force: true });
    }
  }

  private paths(): string[] {
    try {
      return readdirSync(this.folder).map((name) => join(this.folder, name));
    } catch {
      return [];
    }
  }
}
