import type { Entry, Stats } from '../file-system';

/** Gives a folder's entries, once, by its path from the top as `pathKey` gives it. Undefined if they are not known. */
export type TreeListing = (folder: string) => Entry[] | undefined;

export interface FileToPack {
  /** From the folder of the request. */
  relative: Buffer;
  stats: Stats;
}

export interface FileToUnpack {
  relative: Buffer;
  data: Buffer;
  mode: number;
}

export interface NewModes {
  /** What SFTP takes from the mode of a new file in the folder of the request. The files' modes lack it already. */
  umask: number;
  /** No mode is set afterwards, so the files must get the ones that SFTP would have given them. */
  reliesOnUmask: boolean;
}

/** A file as a row of blocks. A last block that is short is left out. */
export interface BlockSums {
  /** Adler-32, which can be rolled along a file. */
  weak: Uint32Array;
  /** The first `STRONG_BYTES` of each block's SHA-256. */
  strong: Buffer;
}

export const STRONG_BYTES = 8;

/** The same bytes in two files. */
export interface Match {
  /** Where they are in the old file, and in the new. */
  from: number;
  to: number;
  length: number;
}

/**
 * What commands on a server can do faster than SFTP. Any call may give undefined or false, and then SFTP does
 * the work. The shell may see other files than SFTP does, so callers check what they are given.
 */
export interface Bulk {
  /** Fewer files than this are not worth a command. */
  readonly leastFiles: number;
  /** Starts the helper for trees ahead of its use. */
  prepare(work: 'read' | 'write'): void;
  /** Folders that match a glob of `unwanted` may be left out. */
  listTree(root: Buffer, unwanted: string[], signal: AbortSignal): Promise<TreeListing | undefined>;
  /** Gives the bytes of each file that is still as its `stats` say. */
  pack(folder: Buffer, files: FileToPack[]): Promise<(Buffer | undefined)[] | undefined>;
  /** Makes new files in folders that exist, with no line feed in a path. After a failure any may be there, whole or not. */
  unpack(folder: Buffer, files: FileToUnpack[], modes: NewModes): Promise<boolean>;
  /** Whether the shell finds a file there. */
  finds(path: Buffer): Promise<boolean>;
  /** The sums of `count` blocks, one at every `stride` bytes, of a file that has at least that `length`. */
  sumBlocks(
    path: Buffer,
    length: number,
    blocks: Blocks,
    signal: AbortSignal,
  ): Promise<BlockSums | undefined>;
  /** As `FileSystem.checksum`, and sooner where the helper for blocks is running. */
  checksum(path: Buffer, length: number, signal: AbortSignal): Promise<string | undefined>;
  /** Copies parts of one file into another, which exists. */
  copyBlocks(old: Buffer, partial: Buffer, matches: Match[], signal: AbortSignal): Promise<boolean>;
}

export interface Blocks {
  size: number;
  stride: number;
  count: number;
}
