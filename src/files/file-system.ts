import { errorCode, LinkError } from '../base/errors';
import type { FileKind } from '../base/file-mode';
import type { Attributes } from '../sftp/codec';
import type { Reconnector } from '../ssh/reconnector';
import type { Accounts } from './accounts';
import { FileError } from './file-error';
import type { Helper, ReadingHelper } from './helper/helper';
import type { ScriptCall } from './helper/script';
import type { LineUse } from './line/line';
import type { Needle } from './needle';
import type { PathSyntax } from './paths';
import type { Entry, Listed, NewFile, Owner, Range, Stats } from './stats';

export { lengthOf } from './stats';
export type { Attributes, Entry, Listed, NewFile, Owner, Range, Stats };
export { FileError };

/**
 * The most files that are ever open on one server. A task can reserve this many handles to make sure that no
 * other task has a file open.
 */
export const ALL_HANDLES = 1000;
const MAX_FOLDER_ENTRIES = 2_000_000;

/** A path, with the file system that it is on. */
export interface Located<Fs extends Reader = FileSystem> {
  fs: Fs;
  path: Buffer;
}

export interface OpenOptions {
  /**
   * `create` makes a new file, and fails if it exists. `update` opens an existing file for writing, without
   * truncating it.
   */
  access: 'read' | 'create' | 'update';
  mode?: number;
  /** Writes may use several SFTP channels of one connection, and so land out of order. */
  scatter?: boolean;
  /** The file may also be opened on added SSH connections. Writes may then land out of order too. */
  spread?: boolean;
  /** Each read or write is sent as one request, and is never split into pieces for pacing. */
  inOnePiece?: boolean;
  /**
   * How many of the server's handles to reserve; normally 1. A copy within one server reserves 2 for its
   * source and 0 for its target, so that it never holds one while it waits for another.
   */
  handles?: number;
}

export interface ReadableFile {
  /** The most bytes that one read or write should carry. */
  readonly chunkSize: number;
  /** May return fewer bytes than `length`. Returns an empty list only at the end of the file. */
  read(offset: number, length: number): Promise<Buffer[]>;
  /** Hands back buffers from `read` that are no longer needed, so that their memory can be reused. */
  recycle?(slices: Buffer[]): void;
  stat(): Promise<Stats>;
  close(): Promise<void>;
}

export interface OpenFile extends ReadableFile {
  /** Writes take effect in the order in which they are made, unless `scatter` or `spread` was asked for. */
  write(offset: number, slices: readonly Buffer[]): Promise<void>;
  /** Only commit/ may call this. */
  setAttributes(attributes: Attributes): Promise<void>;
  sync(): Promise<void>;
}

/** The read-only part of a file system. A dry run gets only this, so it cannot write. */
export interface Reader {
  /** The name in messages: `local`, or the host as the user named it. */
  readonly label: string;
  /** Identifies the account in resume records: `local` or `user@host:port`, whatever alias was used. */
  readonly id: string;
  /**
   * The jump hosts or proxy command, or an empty string. The same `id` behind a different route may be
   * another server.
   */
  readonly route: string;
  readonly paths: PathSyntax;
  readonly isRemote: boolean;
  /** Files are accessed as root, through sudo. */
  readonly isRoot?: boolean;
  /** False if the next request would have to connect first. */
  readonly isConnected?: boolean;
  readonly accounts: Accounts;
  /** The shortest round trip so far. */
  readonly roundTripMilliseconds: number;
  /**
   * Whether it has real files and handles requests in order, which `readWhole` and `createWhole` need. True
   * of the local disk and OpenSSH's server; false of pipes, and of SFTP gateways such as those to cloud
   * storage.
   */
  readonly hasRealFiles: boolean;
  /**
   * `readlink` may return a different path from the one stored in the symlink, though it leads to the same
   * place.
   */
  readonly mayRespellLinks?: boolean;
  /**
   * A program on that machine that does batches of work faster than SFTP. Absent if no command may be run
   * there.
   */
  readonly helper?: ReadingHelper;
  /** The pacing and connections for this host's bulk data. Absent for the local disk. */
  readonly line?: LineUse;
  /** Schedules reconnection attempts, shared with everything else that uses this host's connection. */
  readonly reconnector?: Reconnector;
  /** Connects if necessary. The other methods also reconnect, but cannot be cancelled. */
  connect(signal?: AbortSignal): Promise<void>;
  /** A path as messages show it. */
  describe(path: Buffer): string;
  /**
   * Makes a typed path absolute, and expands `~`. A relative path starts at `from`, or by default the working
   * directory.
   */
  resolve(typed: string | Buffer, from?: Buffer): Promise<Buffer>;
  /**
   * The uid and gid that new files will get. On a server this is a guess, from the owner of the home folder.
   */
  user(): Promise<Owner>;
  /** True on Windows, where reported modes are made up, and chmod changes only the read-only flag. */
  lacksModes?(): Promise<boolean>;
  realpath(path: Buffer): Promise<Buffer>;
  stat(path: Buffer): Promise<Stats>;
  lstat(path: Buffer): Promise<Stats>;
  /**
   * Lists a folder in batches as they arrive, without `.` and `..`, and without following symlinks. An entry
   * whose lstat fails goes to `onUnknown` or, if there is none, fails the listing. OpenSSH silently omits
   * such entries.
   */
  list(path: Buffer, onUnknown?: (name: string, cause: FileError) => void): AsyncIterable<Entry[]>;
  open(path: Buffer, options: OpenOptions & { access: 'read' }): Promise<ReadableFile>;
  /** Reads a small file in one go. Undefined if its size or mtime no longer matches `stats`. */
  readWhole(path: Buffer, stats: Stats): Promise<Buffer | undefined>;
  readlink(path: Buffer): Promise<Buffer>;
  freeSpace(path: Buffer): Promise<number>;
  /**
   * Runs grep on the server, and returns for each file whether it contains the text. An entry is undefined or
   * missing if grep could not tell, and the caller then has to read that file itself.
   */
  grep?(paths: Buffer[], text: Needle, signal: AbortSignal): Promise<(boolean | undefined)[]>;
}

/** The calls that can destroy something. Only commit/ may make them, which `npm run check` enforces. */
export interface Mutations {
  remove(path: Buffer, kind: FileKind): Promise<void>;
  /** Replaces a file or link that is at the new name. */
  rename(from: Buffer, to: Buffer): Promise<void>;
  setAttributes(path: Buffer, attributes: Attributes): Promise<void>;
  /** Opens a file for writing, after making or emptying it. */
  truncate(path: Buffer, options: Omit<OpenOptions, 'access'>): Promise<OpenFile>;
}

/** The local disk or a server's. Get, put and host-to-host are all one routine over two of these. */
export interface FileSystem extends Reader {
  /**
   * The user's settings ask that files here be written in place, and not to a partial file that is then
   * renamed.
   */
  readonly prefersInPlace: boolean;
  readonly helper?: Helper;
  readonly mutations: Mutations;
  open(path: Buffer, options: OpenOptions): Promise<OpenFile>;
  /**
   * Creates, writes and closes a small file in one go, and returns its stats. Fails if the name exists. After
   * any other failure the file may exist, complete or not.
   */
  createWhole(file: NewFile): Promise<Stats>;
  makeFolder(path: Buffer, mode?: number): Promise<void>;
  link(kind: 'symbolic' | 'hard', existing: Buffer, path: Buffer): Promise<void>;
  /** False on servers that refuse every rename, such as upload-only drop boxes. */
  canRename(): Promise<boolean>;
  /**
   * Runs a script in a shell that sees the same files, and returns its lines of output. Undefined if there is
   * no such shell, or the script failed.
   */
  runScript?(call: ScriptCall): Promise<string[] | undefined>;
  /**
   * Copies a range of one file into another existing file, within the server. False if its SFTP lacks
   * `copy-data`.
   */
  copyRange?(from: Buffer, to: Buffer, range: Range): Promise<boolean>;
}

/** A key that is equal for two file systems only if they are the same account on the same machine. */
export const accountOf = ({ id, route }: Reader): string => `${id} ${route}`;

export const machineOf = (fs: Reader): string => accountOf(fs).slice(fs.id.lastIndexOf('@') + 1);

/** Whether both ends of a copy have Unix modes, so that copying a mode makes sense. */
export async function shareModes(source: Reader, target: Reader): Promise<boolean> {
  return !(await Promise.all([source.lacksModes?.(), target.lacksModes?.()])).includes(true);
}

export const childOf = <Fs extends Reader>({ fs, path }: Located<Fs>, relative: string): Located<Fs> => ({
  fs,
  path: fs.paths.join(path, relative),
});

export function busyError(where: string, pid: number): FileError {
  const writer =
    pid === process.pid ? 'another transfer of this sshdeck' : `another sshdeck (process ${pid})`;
  return new FileError('write', where, `${writer} is copying it`);
}

/**
 * Wraps any failure of `work` in a `FileError` with the operation and the path. A `LinkError` passes through
 * unchanged.
 */
export function withFileError<T>(fs: Reader, operation: string, path: Buffer, work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => {
    throw asFileError(fs, operation, path, error);
  });
}

export const asFileError = (fs: Reader, operation: string, path: Buffer, error: unknown): Error =>
  error instanceof LinkError ? error : new FileError(operation, fs.describe(path), error);

/**
 * For `.catch(unlessRefused)`: turns a `FileError` into undefined. Anything else, such as a lost connection,
 * is rethrown.
 */
export function unlessRefused(error: unknown): undefined {
  if (error instanceof FileError) return undefined;
  throw error;
}

/**
 * For `.catch(asRefusal)`: makes a `FileError` the result. Anything else, such as a lost connection, is
 * rethrown.
 */
export function asRefusal(error: unknown): FileError {
  if (error instanceof FileError) return error;
  throw error;
}

const NOT_ALLOWED_CODES = new Set(
  'EACCES EPERM ENOTSUP ENOSYS EROFS EBUSY EXDEV EINVAL ENAMETOOLONG'.split(' '),
);

/**
 * Whether the error means that the operation is forbidden or unsupported there. False for a full disk or a
 * generic failure.
 */
export const isNotAllowed = (error: unknown): boolean => NOT_ALLOWED_CODES.has(errorCode(error) ?? '');
export const isMissing = (error: unknown): boolean => /^(ENOENT|ENOTDIR)$/.test(errorCode(error) ?? '');
/**
 * Whether the error has no stated cause. SFTP has one status, which becomes EIO, for a full disk, a dead
 * mount and more.
 */
export const isGenericFailure = (error: unknown): boolean => errorCode(error) === 'EIO';
export const isDenied = (error: unknown): error is FileError =>
  error instanceof FileError && /^(EACCES|EPERM)$/.test(error.code ?? '');
export const sudoMayHelp = (fs: Reader, error: unknown): boolean =>
  fs.isRemote && !fs.isRoot && isDenied(error) && error.where.startsWith(`${fs.label}:`);
export const isOutOfRoom = (error: unknown): boolean => /^(ENOSPC|EDQUOT)$/.test(errorCode(error) ?? '');

/**
 * Retries once after a failure with no stated cause, so that a transient one is not taken for a permanent
 * refusal.
 */
export function retryOnce<T>(request: () => Promise<T>): Promise<T> {
  return request().catch((error: unknown) => (isGenericFailure(error) ? request() : Promise.reject(error)));
}

export async function listAll(
  fs: Reader,
  path: Buffer,
  onUnknown?: (name: string) => void,
): Promise<Entry[]> {
  const entries: Entry[] = [];
  for await (const batch of fs.list(path, onUnknown)) for (const entry of batch) entries.push(entry);
  return entries;
}

export function checkEntryCount(fs: Reader, path: Buffer, count: number): void {
  if (count > MAX_FOLDER_ENTRIES)
    throw new FileError('list', fs.describe(path), `it has over ${MAX_FOLDER_ENTRIES} entries`);
}

/**
 * If the path is `~` or starts with `~/`, returns the rest, relative to the home folder. Otherwise undefined.
 */
export function startsAtHome(typed: Buffer): Buffer | undefined {
  return /^~(\/|$)/.test(typed.toString('latin1', 0, 2)) ? typed.subarray(2) : undefined;
}
