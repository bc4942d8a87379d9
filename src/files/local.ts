import { constants, type Stats as NodeStats } from 'node:fs';
import fs, { type FileHandle } from 'node:fs/promises';
import { isAbsolute } from 'node:path';
import { mapLimited } from '../base/async';
import { joinPath } from '../base/byte-path';
import { errorCode, ignore } from '../base/errors';
import { type FileKind, kindOfMode } from '../base/file-mode';
import { byteLength, sliceOf } from '../base/frames';
import { printable } from '../base/text';
import {
  type Attributes,
  checkEntryCount,
  type Entry,
  type FileSystem,
  naming,
  type OpenFile,
  type OpenOptions,
  type Stats,
  startsAtHome,
} from './file-system';

const LIST_BATCH = 500;
/** For each folder, of which many are listed at once. More would only wait for Node's four threads. */
const STATS_AT_ONCE = 16;
const { O_RDONLY, O_WRONLY, O_CREAT, O_EXCL, O_TRUNC } = constants;
const FLAGS = {
  read: O_RDONLY,
  create: O_WRONLY | O_CREAT | O_EXCL,
  replace: O_WRONLY | O_CREAT | O_TRUNC,
  update: O_WRONLY,
};

function toStats({ mode, size, mtimeMs, atimeMs, uid, gid }: NodeStats): Stats {
  return { kind: kindOfMode(mode), size, mode, mtime: mtimeMs / 1000, atime: atimeMs / 1000, uid, gid };
}

type Settable = Pick<FileHandle, 'truncate' | 'chown' | 'chmod' | 'utimes'>;

async function apply(file: Settable, { size, uid, gid, mode, atime, mtime }: Attributes): Promise<void> {
  if (size !== undefined) await file.truncate(size);
  // A change of owner clears the set-id bits, so the mode comes after it.
  if (uid !== undefined && gid !== undefined) await file.chown(uid, gid);
  if (mode !== undefined) await file.chmod(mode);
  if (atime !== undefined && mtime !== undefined) await file.utimes(atime, mtime);
}

class LocalFile implements OpenFile {
  readonly chunkSize = 1024 * 1024;
  /** Never more than were in flight at once. */
  private readonly spare: Buffer[] = [];
  private lastWrite: Promise<void> = Promise.resolve();
  private waiting: { end: number; slices: Buffer[] } | undefined;
  /** False once it has turned out to be a pipe or a terminal. */
  private seekable = true;

  constructor(
    private readonly handle: FileHandle,
    private readonly named: <T>(operation: string, work: Promise<T>) => Promise<T>,
  ) {}

  async read(offset: number, length: number): Promise<Buffer[]> {
    const spare = this.spare.pop();
    const buffer = spare?.length === length ? spare : Buffer.allocUnsafe(length);
    const { bytesRead } = await this.named('read', this.handle.read(buffer, 0, length, offset));
    return bytesRead > 0 ? [buffer.subarray(0, bytesRead)] : [];
  }

  recycle(slices: Buffer[]): void {
    this.spare.push(...slices);
  }

  write(offset: number, slices: readonly Buffer[]): Promise<void> {
    // Whatever arrives while one write is under way goes out together in the next.
    if (this.waiting?.end !== offset) {
      const batch = { end: offset, slices: [] };
      this.waiting = batch;
      this.lastWrite = this.lastWrite.then(() => {
        if (this.waiting === batch) this.waiting = undefined;
        return this.writeAll(offset, batch.slices);
      });
    }
    this.waiting.slices.push(...slices);
    this.waiting.end += byteLength(slices);
    return this.named('write', this.lastWrite);
  }

  stat(): Promise<Stats> {
    return this.named('stat', this.handle.stat().then(toStats));
  }

  setAttributes(attributes: Attributes): Promise<void> {
    return this.named('set the attributes of', apply(this.handle, attributes));
  }

  sync(): Promise<void> {
    return this.named('flush', this.handle.sync());
  }

  close(): Promise<void> {
    return this.named('close', this.handle.close());
  }

  private async writeAll(offset: number, slices: readonly Buffer[]): Promise<void> {
    for (let done = 0; done < byteLength(slices); ) {
      try {
        done += (await this.handle.writev(sliceOf(slices, done), this.seekable ? offset + done : undefined))
          .bytesWritten;
      } catch (error) {
        if (!this.seekable || errorCode(error) !== 'ESPIPE') throw error;
        this.seekable = false;
      }
    }
  }
}

export class LocalFileSystem implements FileSystem {
  readonly label = 'local';
  readonly id = 'local';
  readonly isRemote = false;

  constructor(private readonly home: string) {}

  async connect(): Promise<void> {
    // The disk is always there.
  }

  describe(path: Buffer): string {
    return printable(path);
  }

  async resolve(typed: string | Buffer, from: Buffer = Buffer.from(process.cwd())): Promise<Buffer> {
    const path = Buffer.from(typed);
    const inHome = startsAtHome(path);
    if (inHome) return joinPath(Buffer.from(this.home), inHome);
    return isAbsolute(path.toString()) ? path : joinPath(from, path);
  }

  realpath(path: Buffer): Promise<Buffer> {
    return naming(this, 'find', path, fs.realpath(path, 'buffer'));
  }

  stat(path: Buffer): Promise<Stats> {
    return naming(this, 'find', path, fs.stat(path).then(toStats));
  }

  lstat(path: Buffer): Promise<Stats> {
    return naming(this, 'find', path, fs.lstat(path).then(toStats));
  }

  async *list(path: Buffer): AsyncIterable<Entry[]> {
    const names = await naming(this, 'list', path, fs.readdir(path, 'latin1'));
    checkEntryCount(this, path, names.length);
    const examine = async (key: string): Promise<Entry | []> => {
      const name = Buffer.from(key, 'latin1');
      try {
        return { name, ...toStats(await fs.lstat(joinPath(path, name))) };
      } catch (error) {
        // A file that has gone since the folder was read is simply not there.
        return errorCode(error) === 'ENOENT' ? [] : naming(this, 'list', path, Promise.reject(error));
      }
    };
    for (let start = 0; start < names.length; start += LIST_BATCH)
      yield (await mapLimited(names.slice(start, start + LIST_BATCH), STATS_AT_ONCE, examine)).flat();
  }

  async open(path: Buffer, { access, mode }: OpenOptions): Promise<OpenFile> {
    const handle = await naming(this, 'open', path, fs.open(path, FLAGS[access], mode));
    return new LocalFile(handle, (operation, work) => naming(this, operation, path, work));
  }

  makeFolder(path: Buffer, mode?: number): Promise<void> {
    return naming(this, 'make the folder', path, fs.mkdir(path, { mode }).then(ignore));
  }

  remove(path: Buffer, kind: FileKind): Promise<void> {
    return naming(this, 'delete', path, kind === 'folder' ? fs.rmdir(path) : fs.unlink(path));
  }

  rename(from: Buffer, to: Buffer): Promise<void> {
    return naming(this, 'rename to', to, fs.rename(from, to));
  }

  async canRename(): Promise<boolean> {
    return true;
  }

  readlink(path: Buffer): Promise<Buffer> {
    return naming(this, 'read the link', path, fs.readlink(path, 'buffer'));
  }

  link(kind: 'symbolic' | 'hard', existing: Buffer, path: Buffer): Promise<void> {
    return naming(this, 'make the link', path, (kind === 'hard' ? fs.link : fs.symlink)(existing, path));
  }

  setAttributes(path: Buffer, attributes: Attributes): Promise<void> {
    const file: Settable = {
      truncate: (size) => fs.truncate(path, size),
      chown: (uid, gid) => fs.chown(path, uid, gid),
      chmod: (mode) => fs.chmod(path, mode),
      utimes: (atime, mtime) => fs.utimes(path, atime, mtime),
    };
    return naming(this, 'set the attributes of', path, apply(file, attributes));
  }

  async freeSpace(path: Buffer): Promise<number> {
    const { bavail, bsize } = await naming(this, 'measure', path, fs.statfs(path));
    return bavail * bsize;
  }

  async checksum(): Promise<undefined> {
    // Reading it is all that there is to do here, and `checksumOf` does that.
    return undefined;
  }
}
