// The results of looking at a path. "Unknown" is a separate result, so that no caller can mistake it for
// "absent".
import { fromKey } from '../../base/byte-path';
import { printable } from '../../base/text';
import { FileError } from '../file-error';
import type { Describer, Stats } from '../stats';

export interface Unknown {
  state: 'unknown';
  cause: FileError;
  /**
   * The server answers for other names in the folder, so the failure is about this entry, which probably
   * exists.
   */
  isOfEntry?: boolean;
}

/** What is at a path, as by lstat. */
export type Look = { state: 'present'; stats: Stats } | { state: 'absent' } | Unknown;

export const ABSENT: Look = { state: 'absent' };

export const lookOf = (stats: Stats | undefined): Look => (stats ? { state: 'present', stats } : ABSENT);

/** The stats, or undefined if the path is absent. Throws the cause if its state is unknown. */
export function statsOrThrow(look: Look): Stats | undefined {
  if (look.state === 'unknown') throw look.cause;
  return look.state === 'present' ? look.stats : undefined;
}

/**
 * A folder's entries by name. `unknown` has those that could not be examined, and those with unsafe names
 * such as `../x`.
 */
export class FolderContents {
  readonly state = 'present';
  readonly entries = new Map<string, Stats>();
  readonly unknown: { name: string; cause: FileError }[] = [];

  constructor(
    private readonly fs: Describer,
    private readonly folder: Buffer,
  ) {}

  add(name: string, stats: Stats): void {
    if (!this.fs.paths.isPlainName(name)) this.addUnknown(name, undefined);
    // Keep the first: a hostile server may list a name twice, as a symlink and then as a folder.
    else if (!this.entries.has(name)) this.entries.set(name, stats);
  }

  addUnknown(name: string, cause: unknown): void {
    const { fs, folder } = this;
    const error = fs.paths.isPlainName(name)
      ? new FileError('find', fs.describe(fs.paths.join(folder, name)), cause)
      : new FileError(
          'copy',
          fs.describe(folder),
          `it lists the impossible name "${printable(fromKey(name))}"`,
        );
    this.unknown.push({ name, cause: error });
  }
}

export type Listing = Pick<FolderContents, 'state' | 'entries' | 'unknown'> | Unknown;

/** Listings, keyed by the `pathKey` of each folder. */
export type Listings = Map<string, Listing>;
