import type { Context } from '../context';
import {
  FileError,
  isGenericFailure,
  isOutOfRoom,
  type Listed,
  type Owner,
  type Stats,
} from '../file-system';
import type { Look } from '../look/results';
import { partialPath, variantFor } from '../partial-name';
import type { Checkpoint } from '../resume/checkpoint';

/** A file or symlink that is to be written, and how. */
export interface Write {
  from: Buffer;
  stats: Stats;
  /** The path to write, after following any symlink at the target. */
  to: Buffer;
  /** What was at `to`. It is unknown on an upload-only drop box. */
  existing: Look;
  /**
   * `beside` writes a partial file, which a commit renames. `in place` writes the target directly. `append`
   * treats the existing target as the start of the file. `stream` writes to a device or a pipe, which takes
   * bytes once and in order.
   */
  how: 'beside' | 'in place' | 'append' | 'stream';
  /** The owner that the new file gets, when the old file's owner cannot be kept. */
  newOwner?: Owner;
  /**
   * A helper staged this file, but exited and removed it before the commit. The file is staged again, but
   * only once.
   */
  wasLost?: boolean;
}

/** A complete partial file, ready to be renamed into place. */
export interface StagedFile {
  state: 'hidden';
  file: Listed;
  /** A helper made the file, and will remove it if the helper's connection is lost. */
  isTemporary?: boolean;
  checkpoint?: Checkpoint;
  /** The source changed while it was read. The copy is kept, and counts as failed. */
  warning?: FileError;
}

export type Staged =
  | StagedFile
  /** The file was written in place, or was complete already. */
  | { state: 'arrived'; stats: Stats | undefined; warning?: FileError }
  /** No partial file can be used: the server refuses one, or it could not be given the old file's owner. */
  | { state: 'only in place' };

/**
 * The path of the partial file for a write. On a server the name includes `variantFor(source)`, but only if
 * there is a resume store. The name then changes with the source, so the next run needs the store's journal
 * to find a leftover.
 */
export const partialOf = ({ tag, store, target }: Context, { to, stats }: Write): Buffer =>
  partialPath(target.paths, to, tag, store && target.isRemote ? variantFor(stats) : undefined);

export const oldFileOf = ({ existing }: Write): Stats | undefined =>
  existing.state === 'present' && existing.stats.kind === 'file' ? existing.stats : undefined;

/** A partial file could not be made or written, for a cause that is or may be a full disk. */
export class RoomError extends FileError {}

/**
 * Adds advice about disk space to a failure to write a partial file, if that may be the cause. OpenSSH never
 * says so itself.
 */
export function withDiskFullAdvice({ target }: Context, write: Write, error: FileError): FileError {
  if (!isGenericFailure(error) && !isOutOfRoom(error)) return error;
  const advice = [
    ...(isGenericFailure(error) ? ['its disk may be full, or a quota used up'] : []),
    ...(oldFileOf(write) ? ['the old file is unchanged, and --inplace needs no room for a second copy'] : []),
  ];
  return new RoomError('write', target.describe(write.to), error.cause, advice.join('; '));
}
