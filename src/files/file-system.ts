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
import type { Paths } from './paths';
import type { Entry, Listed, NewFile, Owner, Range, Stats } from './stats';

export { lengthOf } from './stats';
export type { Attributes, Entry, Listed, NewFile, Owner, Range, Stats };
export { FileError };

/** The most files that are ever open on one server. Whoever waits for that many has the server to itself. */
export const ALL_HANDLES = 1000;
const MAX_FOLDER_ENTRIES = 2_000_000;

export interface Located<Fs extends Reader = FileSystem> {
  fs: Fs;
  path: Buffer;
}

export interface OpenOptions {
  /** `create` makes a new file or fails, and `update` keeps what is there. */
  access: 'read' | 'create' | 'update';
  mode?: number;
  /** Writes may land out of order, if that is faster. */
  scatter?: boolean;
  /** It may be opened again on added connections. Writes may then land out of order too. */
  spread?: boolean;
  /** Each read or write is one request, and is never cut to suit the line. */
  inOnePiece?: boolean;
  /**
   * How many of a server's handles to wait for; normally 1. A copy within one server takes 2 for its
   * source and 0 for its target, so that it never holds one while waiting for another.
   */
  handles?: number;
}

export interface ReadableFile {
  /** The most that one read or write should carry. */
  readonly chunkSize: number;
  /** May give less than was asked for. It gives nothing only at the end of the file. */
  read(offset: number, length: number): Promise<Buffer[]>;
  /** Gives back what `read` gave, once nothing needs it, so that the memory can be used again. */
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

/** The part of a file system that changes nothing. A dry run is given no more than this. */
export interface Reader {
  /** For people: `local`, or the host as it was named. */
  readonly label: string;
  /** For resume records: the same account gives the same text, whatever it was called. */
  readonly id: string;
  /** The jump hosts or proxy on the way, if any. Behind different ones, the same `id` is another server. */
  readonly route: string;
  readonly paths: Paths;
  readonly isRemote: boolean;
  /** It is used as root, by way of sudo. */
  readonly isRoot?: boolean;
  /** False if using it would take a login. */
  readonly isConnected?: boolean;
  readonly accounts: Accounts;
  /** The quickest answer so far. */
  readonly roundTripMilliseconds: number;
  /** It has real files and takes requests in order, as `readWhole` and `createWhole` need. Gateways do not. */
  readonly isOrdinary: boolean;
  /** `readlink` may give another spelling of a link's content, which leads to the same place. */
  readonly mayRespellLinks?: boolean;
  /** Absent where no command may be run. */
  readonly helper?: ReadingHelper;
  /** Absent on this machine. */
  readonly line?: LineUse;
  /** Sets the pace at which its link is retried, together with all else on that link. */
  readonly reconnector?: Reconnector;
  /** Makes sure that there is a connection. The other methods also reconnect, but cannot be cancelled. */
  connect(signal?: AbortSignal): Promise<void>;
  /** A path as messages show it. */
  describe(path: Buffer): string;
  /** Makes a typed path absolute. `~` is the home; without `from`, a relative path starts where a session does. */
  resolve(typed: string | Buffer, from?: Buffer): Promise<Buffer>;
  /** Who its new files belong to. On a server this is a guess, from the owner of the home. */
  user(): Promise<Owner>;
  /** It is on Windows, so the modes that it reports are made up, and setting one keeps only "read-only". */
  lacksModes?(): Promise<boolean>;
  realpath(path: Buffer): Promise<Buffer>;
  stat(path: Buffer): Promise<Stats>;
  lstat(path: Buffer): Promise<Stats>;
  /**
   * In batches as they arrive, without `.` and `..`. Links are not followed. An entry that cannot be examined goes
   * to `onUnknown`, or else fails the listing. OpenSSH leaves such entries out without a word.
   */
  list(path: Buffer, onUnknown?: (name: string, cause: FileError) => void): AsyncIterable<Entry[]>;
  open(path: Buffer, options: OpenOptions & { access: 'read' }): Promise<ReadableFile>;
  /** Reads a small file in one go. Undefined if it does not end where its `stats` say, or has another time. */
  readWhole(path: Buffer, stats: Stats): Promise<Buffer | undefined>;
  readlink(path: Buffer): Promise<Buffer>;
  freeSpace(path: Buffer): Promise<number>;
  /** For each file, whether it holds a text, as `grep` there finds. Undefined where that did not tell. */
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
  /** The user has asked that files here be written under their real names from the first byte. */
  readonly prefersInPlace: boolean;
  readonly helper?: Helper;
  readonly mutations: Mutations;
  open(path: Buffer, options: OpenOptions): Promise<OpenFile>;
  /**
   * Makes, fills and closes a small file in one go, and gives its attributes. It fails if the name is taken. After a
   * failure the file may be there, whole or not.
   */
  createWhole(file: NewFile): Promise<Stats>;
  makeFolder(path: Buffer, mode?: number): Promise<void>;
  link(kind: 'symbolic' | 'hard', existing: Buffer, path: Buffer): Promise<void>;
  /** False on servers, such as drop boxes, that refuse every rename. */
  canRename(): Promise<boolean>;
  /** Runs it in a shell that sees the same files, and gives its lines. Undefined if there is none, or the script failed. */
  runScript?(call: ScriptCall): Promise<string[] | undefined>;
  /** Has a server copy part of one of its files into another, which exists. False if SFTP there cannot. */
  copyRange?(from: Buffer, to: Buffer, range: Range): Promise<boolean>;
}

/** The same for two file systems only if they are one account on one machine. */
export const accountOf = ({ id, route }: Reader): string => `${id} ${route}`;

export const machineOf = (fs: Reader): string => accountOf(fs).slice(fs.id.lastIndexOf('@') + 1);

/** Whether modes mean the same at both ends of a copy. */
export async function shareModes(source: Reader, target: Reader): Promise<boolean> {
  return !(await Promise.all([source.lacksModes?.(), target.lacksModes?.()])).includes(true);
}

export const childOf = <Fs extends Reader>({ fs, path }: Located<Fs>, relative: string): Located<Fs> => ({
  fs,
  path: fs.paths.join(path, relative),
});

export const busyError = (where: string, pid: number): FileError =>
  new FileError('write', where, `another sshdeck (process ${pid}) is copying it`);

/** Names the operation and the path in whatever goes wrong, unless the trouble is the link itself. */
export function withFileError<T>(fs: Reader, operation: string, path: Buffer, work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => {
    throw asFileError(fs, operation, path, error);
  });
}

export const asFileError = (fs: Reader, operation: string, path: Buffer, error: unknown): Error =>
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
export const isMissing = (error: unknown): boolean => /^(ENOENT|ENOTDIR)$/.test(errorCode(error) ?? '');
/** SFTP has one status for a full disk, a dead mount and much else. */
export const isVague = (error: unknown): boolean => errorCode(error) === 'EIO';
export const isDenied = (error: unknown): error is FileError =>
  error instanceof FileError && /^(EACCES|EPERM)$/.test(error.code ?? '');
export const sudoMayHelp = (fs: Reader, error: unknown): boolean =>
  fs.isRemote && !fs.isRoot && isDenied(error) && error.where.startsWith(`${fs.label}:`);
export const isOutOfRoom = (error: unknown): boolean => /^(ENOSPC|EDQUOT)$/.test(errorCode(error) ?? '');

/** Asks again after a failure with no stated cause, so that a passing one is not taken for the server's way. */
export function retryOnce<T>(request: () => Promise<T>): Promise<T> {
  return request().catch((error: unknown) => (isVague(error) ? request() : Promise.reject(error)));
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

/** Splits off a leading `~`, which stands for the home. */
export function startsAtHome(typed: Buffer): Buffer | undefined {
  return /^~(\/|$)/.test(typed.toString('latin1', 0, 2)) ? typed.subarray(2) : undefined;
}
