// The interface of a helper: a program on the server that does batches of work faster than SFTP, or does what
// SFTP cannot. Its answers are untrusted input, like any server's.
import type { Operation, Outcome } from '../commit/operations';
import type { FileError } from '../file-error';
import type { Listings, Look } from '../look/results';
import type { Listed, NewFile, Range, Stats } from '../stats';
import type { Answer } from './answer';

/** For fewer files than this, SFTP has finished before a helper has started. */
export const MANY_FILES = 16;
export const STRONG_BYTES = 8;

/** `count` blocks of `size` bytes, one at every `stride` bytes. */
export interface Blocks {
  size: number;
  stride: number;
  count: number;
}

export interface BlockSums {
  /** Adler-32, which can be rolled along a file. */
  weak: Uint32Array;
  /** `STRONG_BYTES` for each block, in the format of `strongSum`. */
  strong: Buffer;
}

export interface RangeCopy {
  from: Buffer;
  to: Buffer;
  ranges: Range[];
  /**
   * If set, the answer is the SHA-256 of the copied ranges, read back from `to`. Otherwise it is an empty
   * string.
   */
  sums?: boolean;
}

export interface ReadingHelper {
  /**
   * Whether the helper would be faster than SFTP for a batch of `count` items, allowing for the time that it
   * takes to start.
   */
  isWorthAsking(count: number): boolean;
  /** Starts the helper in the background, ahead of its first request. */
  prepare(work: 'read'): void;
  look(paths: Buffer[]): Promise<Answer<Look[]>>;
  /**
   * Lists at least the first of these folders. It may also list subfolders, except those whose names are in
   * `unwanted`.
   */
  list(folders: Buffer[], unwanted: string[]): Promise<Answer<Listings>>;
  /** `Reader.readWhole` for a batch of files. */
  read(files: Listed[]): Promise<Answer<(Buffer | undefined | FileError)[]>>;
  /** The SHA-256 of a file's first bytes. */
  checksum(path: Buffer, length: number, signal: AbortSignal): Promise<Answer<string>>;
  /** The SHA-256 of the file's bytes in these ranges, concatenated. Each range starts at its `from`. */
  checksumRanges(path: Buffer, ranges: Range[], signal: AbortSignal): Promise<Answer<string>>;
  sumBlocks(path: Buffer, blocks: Blocks, signal: AbortSignal): Promise<Answer<BlockSums>>;
}

/** The work to prepare for. 'upload' starts several sessions, which a connection with high latency needs. */
export type Work = 'read' | 'commit' | 'upload';

export interface Helper extends ReadingHelper {
  prepare(work: Work): void;
  /**
   * `FileSystem.createWhole` for a batch of partial files. If the connection is lost, the helper removes any
   * not yet renamed.
   */
  create(files: NewFile[]): Promise<Answer<(Stats | FileError)[]>>;
  /** Copies parts of one file into another, which exists. Holes stay holes. */
  copyRanges(copy: RangeCopy, signal: AbortSignal): Promise<Answer<string>>;
  /** Only commit/ may call these. */
  readonly mutations: {
    commit(operations: Operation[]): Promise<Answer<Outcome[]>>;
    /**
     * Returns `ACL` if the ACL could not be copied, else the name of another attribute that could not, else
     * an empty string.
     */
    copyExtendedAttributes(from: Buffer, to: Buffer): Promise<Answer<string>>;
  };
}
