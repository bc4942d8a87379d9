import { fromKey, joinPath } from '../base/byte-path';
import { errorCode, Failure, LinkError, reason } from '../base/errors';
import type { FileKind } from '../base/file-mode';
import type { Attributes } from '../sftp/codec';
import type { Reconnector } from '../ssh/reconnector';
import type { Accounts } from './accounts';
import type { Bulk } from './bulk/bulk';
import type { Needle } from './needle';

export type { Attributes };

const MAX_FOLDER_ENTRIES = 2_000_000;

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
}

export interface Located {
  fs: FileSystem;
  path: Buffer;
}

export interface Entry extends Stats {
  /** As the folder gave it. From a server it may be anything, so check it before joining it to a path. */
  name: Buffer;
}

export interface OpenOptions {
  /** `create` makes a new file or fails, `replace` makes or empties one, `update` keeps what is there. */
  access: 'read' | 'create' | 'replace' | 'update';
  mode?: number;
  /** Writes may land out of order, if that is faster. */
  scatter?: boolean;
  /**
   * How many of a server's handles to wait for; normally 1. A copy within one server takes 2 for its
   * source and 0 for its target, so that it never holds one while waiting for another.
   */
  handles?: number;
}

export interface Creation {
  /** The umask narrows it. */
  mode: number;
  /** Set once the file is full. */
  attributes?: Attributes;
  /** May be called as soon as the file exists. */
  onCreated?(): void;
}

export interface OpenFile {
  /** The most that one read or write should carry. */
  readonly chunkSize: number;
  /** May give less than was asked for. It gives nothing only at the end of the file. */
  read(offset: number, length: number): Promise<Buffer[]>;
  /** Gives back what `read` gave, once nothing needs it, so that the memory can be used again. */
  recycle?(slices: Buffer[]): void;
  /** Writes take effect in the order in which they are made, unless `scatter` was asked for. */
  write(offset: number, slices: readonly Buffer[]): Promise<void>;
  stat(): Promise<Stats>;
  setAttributes(attributes: Attributes): Promise<void>;
  sync(): Promise<void>;
  close(): Promise<void>;
}

/** The local disk or a server's. Get, put and host-to-host are all one routine over two of these. */
export interface FileSystem {
  /** For people: `local`, or the host as it was named. */
  readonly label: string;
  /** For resume records: the same account gives the same text, whatever it was called. */
  readonly id: string;
  /** The jump hosts or proxy on the way, if any. Behind different ones, the same `id` is another server. */
  readonly route: string;
  readonly isRemote: boolean;
  /** It is used as root, by way of sudo. */
  readonly isRoot?: boolean;
  /** False if using it would take a login. */
  readonly isConnected?: boolean;
  readonly accounts: Accounts;
  /** The quickest answer so far. */
  readonly roundTripMilliseconds: number;
  /** The user has asked that files here be written under their real names from the first byte. */
  readonly prefersInPlace: boolean;
  /** It has real files and takes requests in order, as `readWhole` and `createWhole` need. Gateways do not. */
  readonly isOrdinary: boolean;
  /** Absent where no command may be run. */
  readonly bulk?: Bulk;
  /** Sets the pace at which its link is retried, together with all else on that link. */
  readonly reconnector?: Reconnector;
  /** Makes sure that there is a connection. The other methods also reconnect, but cannot be cancelled. */
  connect(signal?: AbortSignal): Promise<void>;
  /** A path as messages show it. */
  describe(path: Buffer): string;
  /** Makes a typed path absolute. `~` is the home; without `from`, a relative path starts where a session does. */
  resolve(typed: string | Buffer, from?: Buffer): Promise<Buffer>;
  realpath(path: Buffer): Promise<Buffer>;
  stat(path: Buffer): Promise<Stats>;
  lstat(path: Buffer): Promise<Stats>;
  /** In batches as they arrive, without `.` and `..`. Links are not followed. */
  list(path: Buffer): AsyncIterable<Entry[]>;
  open(path: Buffer, options: OpenOptions): Promise<OpenFile>;
  /** Reads a small file in one go. Undefined if it does not end where its `stats` say, or has another time. */
  readWhole(path: Buffer, stats: Stats): Promise<Buffer | undefined>;
  /**
   * Makes, fills and closes a small file in one go, and gives its attributes. It fails if the name is taken. After a
   * failure the file may be there, whole or not.
   */
  createWhole(path: Buffer, data: Buffer, creation: Creation): Promise<Stats>;
  makeFolder(path: Buffer, mode?: number): Promise<void>;
  remove(path: Buffer, kind: FileKind): Promise<void>;
  /** Replaces a file that is at the new name. */
  rename(from: Buffer, to: Buffer): Promise<void>;
  /** False on servers, such as drop boxes, that refuse every rename. */
  canRename(): Promise<boolean>;
  readlink(path: Buffer): Promise<Buffer>;
  link(kind: 'symbolic' | 'hard', existing: Buffer, path: Buffer): Promise<void>;
  setAttributes(path: Buffer, attributes: Attributes): Promise<void>;
  freeSpace(path: Buffer): Promise<number>;
  /** The SHA-256 of a file's first bytes, worked out where the file is. Undefined if that is not possible. */
  checksum(path: Buffer, length: number, signal: AbortSignal): Promise<string | undefined>;
  /** For each file, whether it holds a text, as a command there finds. Undefined where that did not tell. */
  holdText?(paths: Buffer[], text: Needle, signal: AbortSignal): Promise<(boolean | undefined)[]>;
  /**
   * Gives the file `to`, once it has been `created`, the ACL and extended attributes of `from`. False if there
   * is an ACL that could not be copied. Where there is no way to see them, it does nothing.
   */
  copyExtendedAttributes(from: Buffer, to: Buffer, created: Promise<unknown>): Promise<boolean>;
}

/** The same for two file systems only if they are one account on one machine. */
export const accountOf = ({ id, route }: FileSystem): string => `${id} ${route}`;

export const machineOf = (fs: FileSystem): string => accountOf(fs).slice(fs.id.lastIndexOf('@') + 1);

export const childOf = ({ fs, path }: Located, relative: string): Located => ({
  fs,
  path: joinPath(path, fromKey(relative)),
});

/** Something is wrong with one file. Others may be fine. */
export class FileError extends Failure {
  readonly code: string | undefined;

  constructor(
    operation: string,
    readonly where: string,
    cause: unknown,
    advice?: string,
  ) {
    super(`${operation} ${where}: ${reason(cause)}${advice ? `; ${advice}` : ''}`, { cause });
    this.code = errorCode(cause);
  }
}

/** Names the operation and the path in whatever goes wrong, unless the trouble is the link itself. */
export function withFileError<T>(
  fs: FileSystem,
  operation: string,
  path: Buffer,
  work: Promise<T>,
): Promise<T> {
  return work.catch((error: unknown) => {
    throw asFileError(fs, operation, path, error);
  });
}

export const asFileError = (fs: FileSystem, operation: string, path: Buffer, error: unknown): Error =>
  error instanceof LinkError ? error : new FileError(operation, fs.describe(path), error);

/** For `.catch(unlessRefused)`: a refusal gives undefined, and a lost link is still thrown. */
export function unlessRefused(error: unknown): undefined {
  if (error instanceof FileError) return undefined;
  throw error;
}

/** For `.catch(asRefusal)`: a refusal becomes the result, and a lost link is still thrown. */
export function asRefusal(error: unknown): FileError {
  if (error instanceof FileError) return error;
  throw error;
}

const POLICY_CODES = new Set('EACCES EPERM ENOTSUP ENOSYS EROFS EBUSY EXDEV EINVAL ENAMETOOLONG'.split(' '));

/** The file system does not allow this. That is not so of a full disk, or of a failure with no stated cause. */
export const isPolicy = (error: unknown): boolean => POLICY_CODES.has(errorCode(error) ?? '');
export const isDenied = (error: unknown): error is FileError =>
  error instanceof FileError && /^(EACCES|EPERM)$/.test(error.code ?? '');
export const sudoMayHelp = (fs: FileSystem, error: unknown): boolean =>
  fs.isRemote && !fs.isRoot && isDenied(error) && error.where.startsWith(`${fs.label}:`);
export const isOutOfRoom = (error: unknown): boolean => /^(ENOSPC|EDQUOT)$/.test(errorCode(error) ?? '');

export async function listAll(fs: FileSystem, path: Buffer): Promise<Entry[]> {
  const entries: Entry[] = [];
  for await (const batch of fs.list(path)) for (const entry of batch) entries.push(entry);
  return entries;
}

export function checkEntryCount(fs: FileSystem, path: Buffer, count: number): void {
  if (count > MAX_FOLDER_ENTRIES)
    throw new FileError('list', fs.describe(path), `it has over ${MAX_FOLDER_ENTRIES} entries`);
}

/** Splits off a leading `~`, which stands for the home. */
export function startsAtHome(typed: Buffer): Buffer | undefined {
  return /^~(\/|$)/.test(typed.toString('latin1', 0, 2)) ? typed.subarray(2) : undefined;
}
