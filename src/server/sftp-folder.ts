import fs, { constants, type Stats } from 'node:fs';
import { joinPath } from '../base/byte-path';
import { formatMode } from '../base/file-mode';
import { formatDate } from '../base/format';
import { type WireReader, WireWriter } from '../net/wire';
import {
  type Attributes,
  type NameEntry,
  OPEN,
  PACKET,
  type Reply,
  readAttributes,
  STATUS,
} from '../sftp/codec';
import { modeOf } from '../system/disks';
import { Denied, Jail } from './jail';
import { checkLink, checkMove } from './links';
import { type FileHandle, Handles, MAX_OPEN_HANDLES } from './sftp-handles';

export const MAX_REQUEST_BYTES = 256 * 1024;
const MAX_DATA_BYTES = 255 * 1024;
const NAMES_PER_REPLY = 100;
export const EXTENSIONS = {
  'posix-rename@openssh.com': '1',
  'statvfs@openssh.com': '2',
  'fsync@openssh.com': '1',
  'limits@openssh.com': '1',
  'symlink-order@rjk.greenend.org.uk': 'targetpath-linkpath',
};

const OK: Reply = { type: 'status', code: STATUS.ok, message: 'Success' };
const END: Reply = { type: 'status', code: STATUS.eof, message: 'End of file' };
const UNSUPPORTED: Reply = { type: 'status', code: STATUS.unsupported, message: 'Operation unsupported' };

export type Activity =
  | { event: 'upload' | 'download'; path: Buffer; bytes: number }
  | { event: 'remove'; path: Buffer }
  | { event: 'rename'; path: Buffer; to: Buffer };

export interface Share {
  jail: Jail;
  writable: boolean;
  onActivity?(activity: Activity): void;
}

function attributesOf({ size, uid, gid, mode, atimeMs, mtimeMs }: Stats): Attributes {
  return { size, uid, gid, mode: modeOf({ mode }), atime: atimeMs / 1000, mtime: mtimeMs / 1000 };
}

function entryOf(name: Buffer, stats: Stats): NameEntry {
  const columns = [
    formatMode(modeOf(stats)),
    String(stats.nlink).padStart(4),
    String(stats.uid).padEnd(8),
    String(stats.gid).padEnd(8),
  ];
  const start = `${columns.join(' ')} ${String(stats.size).padStart(8)} ${formatDate(stats.mtimeMs / 1000)} `;
  return { name, longName: Buffer.concat([Buffer.from(start), name]), attributes: attributesOf(stats) };
}

const attrs = (stats: Stats): Reply => ({ type: 'attrs', attributes: attributesOf(stats) });
const named = (name: Buffer): Reply => ({
  type: 'name',
  entries: [{ name, longName: name, attributes: {} }],
});
const numbers = (...values: number[]): Reply => ({
  type: 'extendedReply',
  data: values.reduce((writer, value) => writer.uint64(value), new WireWriter()).finish(),
});

/** Carries out SFTP requests on a shared folder. A request that fails throws. */
export class SftpFolder {
  readonly handles = new Handles((file) => this.report(file));
  private readonly jail: Jail;

  constructor(private readonly share: Share) {
    this.jail = share.jail;
  }

  answer(type: number, request: WireReader): Reply {
    const { jail, handles } = this;
    switch (type) {
      case PACKET.open:
        return this.open(request.bytes(), request.uint32(), readAttributes(request));
      case PACKET.opendir: {
        const real = jail.follow(request.bytes());
        return {
          type: 'handle',
          handle: handles.add(() => ({ real, folder: fs.opendirSync(real, { encoding: 'latin1' }) })),
        };
      }
      case PACKET.close:
        handles.close(request.bytes());
        return OK;
      case PACKET.read:
        return this.read(handles.file(request.bytes()), request.uint64(), request.uint32());
      case PACKET.readdir:
        return this.readFolder(request.bytes());
      case PACKET.stat:
        return attrs(fs.statSync(jail.follow(request.bytes())));
      case PACKET.lstat:
        return attrs(fs.lstatSync(jail.entry(request.bytes())));
      case PACKET.fstat:
        return attrs(fs.fstatSync(handles.file(request.bytes()).descriptor));
      case PACKET.realpath:
        return named(jail.toVisible(jail.followOrEntry(request.bytes())));
      case PACKET.readlink:
        return named(fs.readlinkSync(jail.entry(request.bytes()), 'buffer'));
      case PACKET.extended:
        return this.extended(request.text(), request);
      default:
        return this.change(type, request);
    }
  }

  private change(type: number, request: WireReader): Reply {
    const { jail, handles } = this;
    this.checkWritable();
    const subject = request.bytes();
    switch (type) {
      case PACKET.write: {
        const file = handles.file(subject);
        const offset = request.uint64();
        const data = request.bytes();
        for (let done = 0; done < data.length; )
          done += fs.writeSync(file.descriptor, data, done, data.length - done, offset + done);
        file.written += data.length;
        break;
      }
      case PACKET.setstat:
        setAttributes(jail.follow(subject), readAttributes(request));
        break;
      case PACKET.fsetstat:
        setAttributes(handles.file(subject).descriptor, readAttributes(request));
        break;
      case PACKET.mkdir:
        fs.mkdirSync(jail.child(subject), (readAttributes(request).mode ?? 0o777) & 0o777);
        break;
      case PACKET.remove:
      case PACKET.rmdir:
        (type === PACKET.remove ? fs.unlinkSync : fs.rmdirSync)(jail.child(subject));
        this.share.onActivity?.({ event: 'remove', path: Jail.visible(subject) });
        break;
      case PACKET.rename:
        return this.rename(subject, request.bytes(), false);
      case PACKET.symlink: {
        const path = jail.child(request.bytes());
        checkLink(jail, path, subject);
        fs.symlinkSync(subject, path);
        break;
      }
      default:
        return UNSUPPORTED;
    }
    return OK;
  }

  private extended(name: string, request: WireReader): Reply {
    switch (name) {
      case 'limits@openssh.com':
        return numbers(MAX_REQUEST_BYTES, MAX_DATA_BYTES, MAX_DATA_BYTES, MAX_OPEN_HANDLES);
      case 'statvfs@openssh.com': {
        const { bsize, blocks, bfree, bavail, files, ffree } = fs.statfsSync(
          this.jail.follow(request.bytes()),
        );
        return numbers(
          bsize,
          bsize,
          blocks,
          bfree,
          bavail,
          files,
          ffree,
          ffree,
          0,
          this.share.writable ? 0 : 1,
          255,
        );
      }
      case 'fsync@openssh.com':
        fs.fsyncSync(this.handles.file(request.bytes()).descriptor);
        return OK;
      case 'posix-rename@openssh.com':
        return this.rename(request.bytes(), request.bytes(), true);
      default:
        return UNSUPPORTED;
    }
  }

  private open(path: Buffer, wanted: number, { mode = 0o666 }: Attributes): Reply {
    const writable = (wanted & ~OPEN.read) !== 0;
    if (writable) this.checkWritable();
    const writeAccess = wanted & OPEN.read ? constants.O_RDWR : constants.O_WRONLY;
    const flags =
      constants.O_NOFOLLOW |
      // Without this, opening a FIFO would block the process, and so every guest.
      constants.O_NONBLOCK |
      (writable ? writeAccess : constants.O_RDONLY) |
      (wanted & OPEN.append && constants.O_APPEND) |
      (wanted & OPEN.create && constants.O_CREAT) |
      (wanted & OPEN.truncate && constants.O_TRUNC) |
      (wanted & OPEN.exclusive && constants.O_EXCL);
    const real = this.jail.followOrEntry(path);
    if (fs.lstatSync(real, { throwIfNoEntry: false })?.isFile() === false)
      throw new Denied('it is not a regular file');
    const make = (): FileHandle => ({
      descriptor: fs.openSync(real, flags, mode & 0o777),
      path: Jail.visible(path),
      writable,
      read: 0,
      written: 0,
    });
    return { type: 'handle', handle: this.handles.add(make) };
  }

  private read(file: FileHandle, offset: number, length: number): Reply {
    const buffer = Buffer.allocUnsafe(Math.min(length, MAX_DATA_BYTES));
    const got = fs.readSync(file.descriptor, buffer, 0, buffer.length, offset);
    file.read += got;
    return got === 0 && length > 0 ? END : { type: 'data', slices: [buffer.subarray(0, got)] };
  }

  private readFolder(handle: Buffer): Reply {
    const { folder, real } = this.handles.folder(handle);
    // Check the path again, since the folder may have been replaced by a symlink after it was opened.
    const current = this.jail.follow(this.jail.toVisible(real));
    const entries: NameEntry[] = [];
    for (
      let next = folder.readSync();
      next;
      next = entries.length < NAMES_PER_REPLY ? folder.readSync() : null
    ) {
      const name = Buffer.from(next.name, 'latin1');
      const stats = fs.lstatSync(joinPath(current, name), { throwIfNoEntry: false });
      if (stats) entries.push(entryOf(name, stats));
    }
    return entries.length > 0 ? { type: 'name', entries } : END;
  }

  private rename(from: Buffer, to: Buffer, replace: boolean): Reply {
    this.checkWritable();
    const target = this.jail.child(to);
    if (!replace && fs.lstatSync(target, { throwIfNoEntry: false })) throw new Error('the name is taken');
    const source = this.jail.child(from);
    checkMove(this.jail, source, target);
    fs.renameSync(source, target);
    this.share.onActivity?.({ event: 'rename', path: Jail.visible(from), to: Jail.visible(to) });
    return OK;
  }

  private checkWritable(): void {
    if (!this.share.writable) throw new Denied('the folder is shared read-only');
  }

  private report({ path, writable, read, written }: FileHandle): void {
    if (writable) this.share.onActivity?.({ event: 'upload', path, bytes: written });
    if (!writable || read > 0) this.share.onActivity?.({ event: 'download', path, bytes: read });
  }
}

/** Guests cannot change owners or set-id bits. Every file belongs to the user who runs the server. */
function setAttributes(file: Buffer | number, { size, mode, atime, mtime }: Attributes): void {
  const isOpen = typeof file === 'number';
  if (size !== undefined) {
    if (isOpen) fs.ftruncateSync(file, size);
    else fs.truncateSync(file, size);
  }
  if (mode !== undefined) {
    if (isOpen) fs.fchmodSync(file, mode & 0o777);
    else fs.chmodSync(file, mode & 0o777);
  }
  if (atime === undefined || mtime === undefined) return;
  if (isOpen) fs.futimesSync(file, atime, mtime);
  else fs.utimesSync(file, atime, mtime);
}
