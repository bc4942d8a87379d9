import type { Context } from '../context';
import { FileError, isOutOfRoom, isVague, type Listed, type Owner, type Stats } from '../file-system';
import type { Look } from '../look/results';
import { partialPath, variantFor } from '../partial-name';
import type { Checkpoint } from '../resume/checkpoint';

/** A file or link that is to be written, as that was decided. */
export interface Write {
  from: Buffer;
  stats: Stats;
  /** With any link already followed. */
  to: Buffer;
  /** What was there. A drop box does not say. */
  existing: Look;
  /**
   * `beside` is under a hidden name, for a commit to place. `append` takes what is there for the start of the file.
   * A `stream` is a device or a pipe, which takes bytes once and in order.
   */
  how: 'beside' | 'in place' | 'append' | 'stream';
  /** The owner that it gets because the old file's cannot be kept. */
  newOwner?: Owner;
  /** It has been staged once by a helper that then ended, and that is not tried a third time. */
  wasLost?: boolean;
}

export interface Hidden {
  state: 'hidden';
  file: Listed;
  /** A helper made it, and removes it if the helper's link is lost. */
  isTemporary?: boolean;
  checkpoint?: Checkpoint;
  /** The source changed while it was read. The copy is kept, and counts as failed. */
  warning?: FileError;
}

export type Staged =
  | Hidden
  /** It was written under its real name, or was there already. */
  | { state: 'arrived'; stats: Stats | undefined; warning?: FileError }
  /** The server allows no partial file, or none that could stand in for the old file. */
  | { state: 'only in place' };

/** With no store there is no journal, by which the next run would find a partial file of another name. */
export const partialOf = ({ tag, store, target }: Context, { to, stats }: Write): Buffer =>
  partialPath(target.paths, to, tag, store && target.isRemote ? variantFor(stats) : undefined);

export const oldFileOf = ({ existing }: Write): Stats | undefined =>
  existing.state === 'present' && existing.stats.kind === 'file' ? existing.stats : undefined;

/** A partial file could not be made or written, for a cause that is or may be a full disk. */
export class RoomError extends FileError {}

/** Adds the likely cause and the way out to a failure to write a partial file. OpenSSH never says that a disk is full. */
export function explain({ target }: Context, write: Write, error: FileError): FileError {
  if (!isVague(error) && !isOutOfRoom(error)) return error;
  const advice = [
    ...(isVague(error) ? ['its disk may be full, or a quota used up'] : []),
    ...(oldFileOf(write) ? ['the old file is unchanged, and --inplace needs no room for a second copy'] : []),
  ];
  return new RoomError('write', target.describe(write.to), error.cause, advice.join('; '));
}
