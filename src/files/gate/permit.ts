import type { CopyContext, Found } from '../copy/context';
import { FileError, type Stats } from '../file-system';
import { partialPath, variantFor } from '../partial-name';

/** The gate's leave to write one file or link. */
export interface Permit extends Pick<Found, 'from' | 'stats' | 'root'> {
  /** With any symlink already followed. */
  to: Buffer;
  /** What is there now. A drop box does not say. */
  existing: Stats | 'unknown' | undefined;
  /** It is a device or a pipe, which takes bytes once and in order. */
  isStream?: boolean;
  /** Take what is at the target for the start of the file, and add the rest. */
  append?: boolean;
  /** The last check, and the clearing of a folder that is in the way. It is asked again after a lost link. */
  beforeReplacing(how: 'by renaming' | 'in place'): Promise<void>;
}

/** Something else has written to the target since the choice to replace it was made. */
export class TargetChanged extends FileError {
  constructor(where: string) {
    super('replace', where, 'it has changed since this copy began');
  }
}

/** With no store there is no journal, by which the next run would find a partial file of another name. */
export const partialOf = (
  { tag, store, target }: CopyContext,
  { to, stats }: Pick<Found, 'to' | 'stats'>,
): Buffer => partialPath(to, tag, store && target.isRemote ? variantFor(stats) : undefined);

export const oldFileOf = ({ existing }: Permit): Stats | undefined =>
  typeof existing === 'object' && existing.kind === 'file' ? existing : undefined;

export const displacesFolder = ({ existing }: Permit): boolean =>
  typeof existing === 'object' && existing.kind === 'folder';
