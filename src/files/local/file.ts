import { fchown, fsync, ftruncate, type Stats as NodeStats } from 'node:fs';
import { promisify } from 'node:util';
import { sleep } from '../../base/async';
import { errorCode } from '../../base/errors';
import { kindOfMode } from '../../base/file-mode';
import { byteLength, sliceOf } from '../../net/frames';
import { disksHaveModes, modeOf } from '../../system/disks';
import type { Attributes, OpenFile, Stats } from '../file-system';
import { type Calls, THREADED } from './calls';

export function toStats({ mode, size, blocks, mtimeMs, atimeMs, birthtimeMs, uid, gid }: NodeStats): Stats {
  const kind = kindOfMode(mode);
  const hasHoles = blocks * 512 < size;
  const stats: Stats = { kind, size, mode, mtime: mtimeMs / 1000, atime: atimeMs / 1000, uid, gid, hasHoles };
  if (kind === 'folder' && birthtimeMs > 0) stats.createdAt = birthtimeMs;
  return disksHaveModes ? stats : { ...stats, mode: modeOf(stats), uid: undefined, gid: undefined };
}

export interface Settable {
  truncate(size: number): Promise<void>;
  chown(uid: number, gid: number): Promise<void>;
  chmod(mode: number): Promise<void>;
  utimes(atime: number | Date, mtime: number | Date): Promise<void>;
}

/**
 * Converts a time for `utimes`. Node takes a negative number to mean "now", so a time before 1970 has to be a
 * Date.
 */
export const asTime = (seconds: number): number | Date => (seconds < 0 ? new Date(seconds * 1000) : seconds);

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

/** A larger read or write goes to the thread pool, so that the network is served meanwhile. */
const DIRECT_BYTES = 64 * 1024;
const FULL_PIPE_MILLISECONDS = 1;

export class LocalFile implements OpenFile {
  readonly chunkSize = 1024 * 1024;
  /** Recycled read buffers. There are never more than were in flight at once. */
  private readonly spare: Buffer[] = [];
  private lastWrite: Promise<void> = Promise.resolve();
  private waiting: { end: number; slices: Buffer[] } | undefined;
  /**
   * Calls in progress. `close` waits for them, so that the descriptor's number is not reused while one may
   * still use it.
   */
  private readonly pending = new Set<Promise<unknown>>();
  private closed: Promise<void> | undefined;
  /** False for a pipe, a terminal or an inherited descriptor, which are written at their current position. */
  private seekable: boolean;

  /**
   * `isInherited` means that the shell opened the descriptor for this process, as with `>> log`. It is then
   * never closed.
   */
  constructor(
    private readonly fd: number,
    private readonly calls: Calls,
    private readonly named: <T>(operation: string, work: Promise<T>) => Promise<T>,
    private readonly isInherited = false,
  ) {
    this.seekable = !isInherited;
  }

  async read(offset: number, length: number): Promise<Buffer[]> {
    const spare = this.spare.pop();
    const buffer = spare?.length === length ? spare : Buffer.allocUnsafe(length);
    const bytesRead = await this.use('read', () => this.callsFor(length).read(this.fd, buffer, offset));
    return bytesRead > 0 ? [buffer.subarray(0, bytesRead)] : [];
  }

  recycle(slices: Buffer[]): void {
    this.spare.push(...slices);
  }

  write(offset: number, slices: readonly Buffer[]): Promise<void> {
    return this.use('write', () => {
      // Contiguous writes that arrive while one is in progress are merged into the next writev.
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
      return this.lastWrite;
    });
  }

  stat(): Promise<Stats> {
    return this.use('stat', async () => toStats(await this.calls.fstat(this.fd)));
  }

  setAttributes(attributes: Attributes): Promise<void> {
    const { fd, calls } = this;
    const file: Settable = {
      truncate: (size) => promisify(ftruncate)(fd, size),
      chown: (uid, gid) => promisify(fchown)(fd, uid, gid),
      chmod: (mode) => calls.fchmod(fd, mode),
      utimes: (atime, mtime) => calls.futimes(fd, atime, mtime),
    };
    return this.use('set the attributes of', () => applyAttributes(file, attributes));
  }

  sync(): Promise<void> {
    return this.use('flush', () => promisify(fsync)(this.fd));
  }

  close(): Promise<void> {
    const close = async (): Promise<void> => {
      if (this.pending.size > 0) await Promise.allSettled(this.pending);
      if (!this.isInherited) await this.calls.close(this.fd);
    };
    this.closed ??= this.named('close', close());
    return this.closed;
  }

  private callsFor(bytes: number): Calls {
    return bytes > DIRECT_BYTES ? THREADED : this.calls;
  }

  private use<T>(operation: string, call: () => Promise<T>): Promise<T> {
    const work = this.closed ? Promise.reject(new Error('it has been closed')) : call();
    const done = (): void => {
      this.pending.delete(work);
    };
    this.pending.add(work);
    work.then(done, done);
    return this.named(operation, work);
  }

  private async writeAll(offset: number, slices: readonly Buffer[]): Promise<void> {
    const length = byteLength(slices);
    for (let done = 0; done < length; ) {
      try {
        const at = this.seekable ? offset + done : undefined;
        done += await this.callsFor(length).write(this.fd, sliceOf(slices, done), at);
      } catch (error) {
        // Wait and retry if a non-blocking pipe is full. That happens on a Mac, where opening /dev/stdout
        // shares the descriptor that Node has made non-blocking.
        if (errorCode(error) === 'EAGAIN') await sleep(FULL_PIPE_MILLISECONDS);
        else if (this.seekable && /^(ESPIPE|ENXIO)$/.test(errorCode(error) ?? '')) this.seekable = false;
        else throw error;
      }
    }
  }
}
