// The system calls behind the local file system, each in two forms.
import * as fs from 'node:fs';
import { promisify } from 'node:util';
import { pathKey } from '../base/byte-path';

export interface Calls {
  open(path: Buffer, flags: number, mode?: number): Promise<number>;
  close(fd: number): Promise<void>;
  read(fd: number, buffer: Buffer, offset: number): Promise<number>;
  write(fd: number, slices: Buffer[], offset: number | undefined): Promise<number>;
  fchmod(fd: number, mode: number): Promise<void>;
  futimes(fd: number, atime: number | Date, mtime: number | Date): Promise<void>;
  fstat(fd: number): Promise<fs.Stats>;
  lstat(path: Buffer): Promise<fs.Stats>;
  rename(from: Buffer, to: Buffer): Promise<void>;
}

const [read, writev] = [promisify(fs.read), promisify(fs.writev)];

/** On Node's threads, so that a slow disk or a hung mount holds nothing else up. */
export const THREADED: Calls = {
  open: promisify(fs.open),
  close: promisify(fs.close),
  read: async (fd, buffer, offset) => (await read(fd, buffer, 0, buffer.length, offset)).bytesRead,
  write: async (fd, slices, offset) => (await writev(fd, slices, offset)).bytesWritten,
  fchmod: promisify(fs.fchmod),
  futimes: promisify(fs.futimes),
  fstat: promisify(fs.fstat),
  lstat: promisify(fs.lstat),
  rename: promisify(fs.rename),
};

/** On this thread. For a small file on a disk of this machine, that costs a fifth of handing the call over. */
export const DIRECT: Calls = {
  open: async (path, flags, mode) => fs.openSync(path, flags, mode),
  close: async (fd) => fs.closeSync(fd),
  read: async (fd, buffer, offset) => fs.readSync(fd, buffer, 0, buffer.length, offset),
  write: async (fd, slices, offset) => fs.writevSync(fd, slices, offset),
  fchmod: async (fd, mode) => fs.fchmodSync(fd, mode),
  futimes: async (fd, atime, mtime) => fs.futimesSync(fd, atime, mtime),
  fstat: async (fd) => fs.fstatSync(fd),
  lstat: async (path) => fs.lstatSync(path),
  rename: async (from, to) => fs.renameSync(from, to),
};

/** The numbers that Linux's statfs gives for ext4, XFS, Btrfs, tmpfs, overlayfs, ZFS and F2FS. */
const OWN_DISKS = new Set([0xef53, 0x58465342, 0x9123683e, 0x01021994, 0x794c7630, 0x2fc12fc1, 0xf2f52010]);
const MAX_KNOWN_FOLDERS = 10_000;

/** Chooses direct calls for a path whose folder is on a disk of this machine, and threads for any mount that could hang. */
export function callsByDisk(): (path: Buffer) => Promise<Calls> {
  const known = new Map<string, Promise<Calls>>();
  return (path) => {
    const folder = path.subarray(0, path.lastIndexOf('/') + 1);
    const key = pathKey(folder);
    let calls = known.get(key);
    if (calls) return calls;
    if (known.size >= MAX_KNOWN_FOLDERS) known.clear();
    calls = fs.promises.statfs(folder).then(
      ({ type }) => (process.platform === 'linux' && OWN_DISKS.has(type >>> 0) ? DIRECT : THREADED),
      () => THREADED,
    );
    known.set(key, calls);
    return calls;
  };
}
