// The system calls behind the local file system, in two forms: asynchronous (`THREADED`) and blocking
// (`DIRECT`).
import * as fs from 'node:fs';
import { promisify } from 'node:util';
import { fromKey, pathKey } from '../../base/byte-path';
import { isLocalDiskType, renameOver } from '../../system/disks';
import { nativePath, uncheckedPath } from '../../system/local-paths';

export interface Calls {
  open(path: Buffer, flags: number, mode?: number): Promise<number>;
  close(fd: number): Promise<void>;
  read(fd: number, buffer: Buffer, offset: number): Promise<number>;
  write(fd: number, slices: Buffer[], offset: number | undefined): Promise<number>;
  fchmod(fd: number, mode: number): Promise<void>;
  futimes(fd: number, atime: number | Date, mtime: number | Date): Promise<void>;
  chmod(path: Buffer, mode: number): Promise<void>;
  utimes(path: Buffer, atime: number | Date, mtime: number | Date): Promise<void>;
  fstat(fd: number): Promise<fs.Stats>;
  lstat(path: Buffer): Promise<fs.Stats>;
  rename(from: Buffer, to: Buffer): Promise<void>;
  mkdir(path: Buffer, mode: number | undefined): Promise<void>;
  /** Names are returned as Latin-1. */
  readdir(path: Buffer): Promise<string[]>;
}

const open = promisify(fs.open);
const lstat = promisify(fs.lstat);
const read = promisify(fs.read);
const writev = promisify(fs.writev);

/** Calls on Node's thread pool, so that a slow disk or a hung mount does not block the event loop. */
export const THREADED: Calls = {
  open: async (path, flags, mode) => open(nativePath(path), flags, mode),
  close: promisify(fs.close),
  read: async (fd, buffer, offset) => (await read(fd, buffer, 0, buffer.length, offset)).bytesRead,
  write: async (fd, slices, offset) => (await writev(fd, slices, offset)).bytesWritten,
  fchmod: promisify(fs.fchmod),
  futimes: promisify(fs.futimes),
  chmod: async (path, mode) => fs.promises.chmod(nativePath(path), mode),
  utimes: async (path, atime, mtime) => fs.promises.utimes(nativePath(path), atime, mtime),
  fstat: promisify(fs.fstat),
  lstat: async (path) => lstat(nativePath(path)),
  rename: async (from, to) => renameOver(nativePath(from), nativePath(to)),
  mkdir: async (path, mode) => {
    await fs.promises.mkdir(nativePath(path), { mode });
  },
  readdir: async (path) => fs.promises.readdir(nativePath(path), 'latin1'),
};

/**
 * Blocking calls, used only on Linux. For a small file on a local disk, they cost a fifth as much as the
 * thread pool.
 */
export const DIRECT: Calls = {
  open: async (path, flags, mode) => fs.openSync(path, flags, mode),
  close: async (fd) => fs.closeSync(fd),
  read: async (fd, buffer, offset) => fs.readSync(fd, buffer, 0, buffer.length, offset),
  write: async (fd, slices, offset) => fs.writevSync(fd, slices, offset),
  fchmod: async (fd, mode) => fs.fchmodSync(fd, mode),
  futimes: async (fd, atime, mtime) => fs.futimesSync(fd, atime, mtime),
  chmod: async (path, mode) => fs.chmodSync(path, mode),
  utimes: async (path, atime, mtime) => fs.utimesSync(path, atime, mtime),
  fstat: async (fd) => fs.fstatSync(fd),
  lstat: async (path) => fs.lstatSync(path),
  rename: async (from, to) => fs.renameSync(from, to),
  mkdir: async (path, mode) => {
    fs.mkdirSync(path, { mode });
  },
  readdir: async (path) => fs.readdirSync(path, 'latin1'),
};

const MAX_KNOWN_FOLDERS = 10_000;
const SLASH = 0x2f;

/**
 * Chooses `DIRECT` calls for a path whose folder is on a local disk, and `THREADED` ones for any mount that
 * could hang.
 */
export class CallsByDisk {
  /** A cache, keyed by the folder's path with a trailing slash. */
  private readonly known = new Map<string, Calls | Promise<Calls>>();

  /** Without `mayBlock`, every call goes to a thread. */
  constructor(private readonly mayBlock: boolean) {}

  forPath(path: Buffer): Calls | Promise<Calls> {
    if (!this.mayBlock) return THREADED;
    const key = path.toString('latin1', 0, path.lastIndexOf(SLASH) + 1);
    const known = this.known.get(key);
    if (known) return known;
    const calls = fs.promises.statfs(uncheckedPath(fromKey(key))).then(
      ({ type }) => this.note(key, isLocalDiskType(type) ? DIRECT : THREADED),
      () => this.note(key, THREADED),
    );
    return this.note(key, calls);
  }

  /**
   * Records whether a folder gets `DIRECT` or `THREADED` calls. For a folder that is known to be on its
   * parent's disk, this saves a statfs.
   */
  noteFolder(folder: Buffer, calls: Calls): void {
    if (this.mayBlock) this.note(`${pathKey(folder)}/`, calls);
  }

  private note<T extends Calls | Promise<Calls>>(key: string, calls: T): T {
    if (this.known.size >= MAX_KNOWN_FOLDERS) this.known.clear();
    this.known.set(key, calls);
    return calls;
  }
}
