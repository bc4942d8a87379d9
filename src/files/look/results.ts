// What looking can give. "Unknown" is a result of its own, so that nothing can take it for "absent".
import { fromKey } from '../../base/byte-path';
import { printable } from '../../base/text';
import { FileError } from '../file-error';
import type { Describer, Stats } from '../stats';

export interface Unknown {
  state: 'unknown';
  cause: FileError;
  /** The server does answer for other names in that folder, so something is there, and it is in trouble. */
  isOfEntry?: boolean;
}

/** What is at a path, with no link at its end followed. */
export type Look = { state: 'present'; stats: Stats } | { state: 'absent' } | Unknown;

export const ABSENT: Look = { state: 'absent' };

export const lookOf = (stats: Stats | undefined): Look => (stats ? { state: 'present', stats } : ABSENT);

/** For a caller that cannot go on without knowing. Undefined means absent, and unknown is thrown. */
export function known(look: Look): Stats | undefined {
  if (look.state === 'unknown') throw look.cause;
  return look.state === 'present' ? look.stats : undefined;
}

/** A folder's entries by name. A name that could lead out of the folder is among the unknown ones. */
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
    // A hostile server may list a name twice, as a link and then as a folder.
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

/** By the `pathKey` of each folder. */
export type Listings = Map<string, Listing>;
