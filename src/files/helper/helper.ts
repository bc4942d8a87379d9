// What a helper does faster than SFTP, or does that SFTP cannot. Its answers are trusted no more than a server's.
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
  /** `STRONG_BYTES` for each block, as `strongSum` gives them. */
  strong: Buffer;
}

export interface RangeCopy {
  from: Buffer;
  to: Buffer;
  ranges: Range[];
  /** The answer is to be the SHA-256 of these ranges as the copy has them. Otherwise it is empty. */
  sums?: boolean;
}

export interface ReadingHelper {
  /** Whether a batch of this many is quicker by the helper, which may have to start first. */
  isWorthAsking(count: number): boolean;
  /** Starts it ahead of its use. */
  prepare(work: 'read'): void;
  look(paths: Buffer[]): Promise<Answer<Look[]>>;
  /** Lists the first of these folders at least, and perhaps folders within them, unless their names are `unwanted`. */
  list(folders: Buffer[], unwanted: string[]): Promise<Answer<Listings>>;
  /** As `Reader.readWhole`. */
  read(files: Listed[]): Promise<Answer<(Buffer | undefined | FileError)[]>>;
  /** The SHA-256 of a file's first bytes. */
  checksum(path: Buffer, length: number, signal: AbortSignal): Promise<Answer<string>>;
  /** The SHA-256 of the bytes that it has at each range's `from`, one after another. */
  checksumRanges(path: Buffer, ranges: Range[], signal: AbortSignal): Promise<Answer<string>>;
  sumBlocks(path: Buffer, blocks: Blocks, signal: AbortSignal): Promise<Answer<BlockSums>>;
}

/** An upload over a long link needs several sessions. */
export type Work = 'read' | 'commit' | 'upload';

export interface Helper extends ReadingHelper {
  prepare(work: Work): void;
  /** As `FileSystem.createWhole`, for hidden names. If its link is lost, the helper removes those that are still there. */
  create(files: NewFile[]): Promise<Answer<(Stats | FileError)[]>>;
  /** Copies parts of one file into another, which exists. Holes stay holes. */
  copyRanges(copy: RangeCopy, signal: AbortSignal): Promise<Answer<string>>;
  /** Only commit/ may call these. */
  readonly mutations: {
    commit(operations: Operation[]): Promise<Answer<Outcome[]>>;
    /** Gives `ACL` if that could not be copied, or the name of any other attribute that could not, or an empty text. */
    copyExtendedAttributes(from: Buffer, to: Buffer): Promise<Answer<string>>;
  };
}
