// Types that describe files, independent of any file system.

import type { FileKind } from '../base/file-mode';
import type { Attributes } from '../sftp/codec';
import type { PathSyntax } from './paths';

export interface Stats {
  kind: FileKind;
  size: number;
  /** The full st_mode, including the file type bits. */
  mode: number;
  /** Seconds since the epoch. Over SFTP they are whole seconds. */
  mtime: number;
  atime: number;
  uid?: number;
  gid?: number;
  /** The birth time, in milliseconds since the epoch. Set only for local folders. */
  createdAt?: number;
  /**
   * Whether the file takes less disk space than its size, as a sparse file does. Undefined over SFTP, which
   * does not say.
   */
  hasHoles?: boolean;
}

export type Owner = Pick<Stats, 'uid' | 'gid'>;

/** A path, with its stats as they were when it was listed. */
export interface Listed {
  path: Buffer;
  stats: Stats;
}

/** A run of bytes to copy from one file to another. */
export interface Range {
  /** `from` is the offset in the file that has the bytes, and `to` the offset in the file that gets them. */
  from: number;
  to: number;
  length: number;
}

export const lengthOf = (ranges: Range[]): number => ranges.reduce((sum, { length }) => sum + length, 0);

export interface Entry extends Stats {
  /**
   * The name as listed. A hostile server may send any bytes, such as `../x`, so check it before joining it to
   * a path.
   */
  name: Buffer;
}

export interface NewFile {
  path: Buffer;
  data: Buffer;
  /** The mode to create the file with, before the umask. */
  mode: number;
  /** Set after the data is written. A refusal to set them is ignored. */
  attributes?: Attributes;
}

/** The part of a file system that is needed to name a path in a message. */
export interface Describer {
  readonly paths: PathSyntax;
  describe(path: Buffer): string;
}
