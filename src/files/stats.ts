// What is known of a file, apart from the file system that has it.

import type { FileKind } from '../base/file-mode';
import type { Attributes } from '../sftp/codec';
import type { Paths } from './paths';

export interface Stats {
  kind: FileKind;
  size: number;
  /** With the type bits. */
  mode: number;
  /** Seconds since the epoch; whole ones over SFTP. */
  mtime: number;
  atime: number;
  uid?: number;
  gid?: number;
  /** Milliseconds since the epoch. Only this machine's folders have it. */
  createdAt?: number;
  /** Whether it takes less room than its size. SFTP does not say. */
  hasHoles?: boolean;
}

export type Owner = Pick<Stats, 'uid' | 'gid'>;

/** A path, and what was there when it was looked at. */
export interface Listed {
  path: Buffer;
  stats: Stats;
}

/** The same bytes in two files. */
export interface Range {
  /** Where they are in the file that has them, and where they belong in the other. */
  from: number;
  to: number;
  length: number;
}

export const lengthOf = (ranges: Range[]): number => ranges.reduce((sum, { length }) => sum + length, 0);

export interface Entry extends Stats {
  /** As the folder gave it. From a server it may be anything, so check it before joining it to a path. */
  name: Buffer;
}

export interface NewFile {
  path: Buffer;
  data: Buffer;
  /** The umask narrows it. */
  mode: number;
  /** Set once the file is full, as far as the file system allows. */
  attributes?: Attributes;
}

/** What it takes of a file system to name a path in a message. */
export interface Describer {
  readonly paths: Paths;
  describe(path: Buffer): string;
}
