import { fstatSync, type Stats as NodeStats, writevSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { errorCode, ignore } from '../base/errors';
import { kindOfMode } from '../base/file-mode';
import { byteLength, sliceOf } from '../base/frames';
import type { Attributes, OpenFile, Stats } from './file-system';

export function toStats({ mode, size, mtimeMs, atimeMs, birthtimeMs, uid, gid }: NodeStats): Stats {
  const kind = kindOfMode(mode);
  const stats: Stats = { kind, size, mode, mtime: mtimeMs / 1000, atime: atimeMs / 1000, uid, gid };
  if (kind === 'folder' && birthtimeMs > 0) stats.createdAt = birthtimeMs;
  return stats;
}

export type Settable = Pick<FileHandle, 'truncate' | 'chown' | 'chmod' | 'utimes'>;

/** Node takes a negative number for "now", and a negative Date for what it says. */
const asTime = (seconds: number): number | Date => (seconds < 0 ? new Date(seconds * 1000) : seconds);

export async function applyAttributes(
  file: Settable,
  { size, uid, gid, mode, atime, mtime }: Attributes,
): Promise<void> {
  if (size !== undefined) await file.truncate(size);
  // A change of owner clears the set-id bits, so the mode comes after it.
  if (uid !== undefined && gid !== undefined) await file.chown(uid, gid);
  if (mode !== undefined) await file.chmod(mode);
  if (atime !== undefined && mtime !== undefined) await file.utimes(asTime(atime), asTime(mtime));
}

interface Handle extends Settable, Pick<FileHandle, 'fd' | 'sync' | 'close'> {
  read(buffer: Buffer, start: number, length: number, offset: number): Promise<{ bytesRead: number }>;
  writev(slices: Buffer[], offset: number | undefined): Promise<{ bytesWritten: number }>;
}

/**
 * A file that the shell opened for us, as with `>> log`. It is written from where the shell left it, since
 * opening it again by name would start at the beginning, over what is there.
 */
export function inheritedFile(fd: number | undefined): Handle | undefined {
  if (fd === undefined || !fstatSync(fd).isFile()) return undefined;
  const leave = async (): Promise<void> => ignore();
  return {
    fd,
    read: async () => ({ bytesRead: 0 }),
    writev: async (slices) => ({ bytesWritten: writevSync(fd, slices) }),
    ...{ truncate: leave, chown: leave, chmod: leave, utimes: leave, sync: leave, close: leave },
  };
}

export class LocalFile implements OpenFile {
  readonly chunkSize = 1024 * 1024;
  /** Never more than were in flight at once. */
  private readonly spare: Buffer[] = [];
  private lastWrite: Promise<void> = Promise.resolve();
  private waiting: { end: number; slices: Buffer[] } | undefined;
  /** False once it has turned out to be a pipe or a terminal. */
  private seekable = true;

  constructor(
    private readonly handle: Handle,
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
    // An open file's attributes are at hand, and a trip through Node's threads would cost more than the call.
    const now = async (): Promise<Stats> => toStats(fstatSync(this.handle.fd));
    return this.named('stat', now());
  }

  setAttributes(attributes: Attributes): Promise<void> {
    return this.named('set the attributes of', applyAttributes(this.handle, attributes));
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
