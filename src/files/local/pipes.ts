// stdin or stdout as the source or target of a copy. Each poses as a file system with one file, so that the
// usual engine works.

import type { Readable, Writable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { abortable } from '../../base/async';
import { ignore } from '../../base/errors';
import { FileError, type Mutations, type OpenFile, type Stats, withFileError } from '../file-system';
import { LocalFileSystem } from './local';

const CHUNK_BYTES = 256 * 1024;

const unsupported = (): Promise<never> => Promise.reject(new Error('a pipe cannot do that'));

abstract class Pipe extends LocalFileSystem {
  override readonly hasRealFiles = false;
  override readonly helper = undefined;
  readonly path: Buffer;
  private readonly stats: Stats;

  constructor(
    private readonly name: string,
    kind: Stats['kind'],
  ) {
    super('');
    const now = Date.now() / 1000;
    this.path = Buffer.from(`/${name}`);
    // The size is unknown, so 0 is given. A copy reads past the stated size to the real end, as it has to for
    // files under /proc.
    this.stats = { kind, size: 0, mode: 0o666, mtime: now, atime: now, hasHoles: false };
  }

  override describe(): string {
    return this.name;
  }

  override async realpath(path: Buffer): Promise<Buffer> {
    return path;
  }

  override async stat(): Promise<Stats> {
    return this.stats;
  }

  override async lstat(): Promise<Stats> {
    return this.stats;
  }

  protected fileWith(calls: Partial<OpenFile>): OpenFile {
    return {
      chunkSize: CHUNK_BYTES,
      read: unsupported,
      write: unsupported,
      setAttributes: unsupported,
      sync: unsupported,
      stat: () => this.stat(),
      close: async () => undefined,
      ...calls,
    };
  }
}

export class InputPipe extends Pipe {
  private readonly chunks: AsyncIterator<Buffer>;
  private unread: Buffer = Buffer.alloc(0);
  private position = 0;
  private hasEnded = false;
  private lastRead: Promise<unknown> = Promise.resolve();

  constructor(
    stream: Readable,
    private readonly signal: AbortSignal,
  ) {
    super('stdin', 'file');
    this.chunks = stream[Symbol.asyncIterator]();
  }

  override async open(): Promise<OpenFile> {
    if (this.position > 0 || this.hasEnded) throw this.readTwice();
    const read: OpenFile['read'] = (offset, length) => {
      const reading = this.lastRead.then(() => this.take(offset, length));
      // The caller gets the failure through `reading`. This only keeps the reads in order.
      this.lastRead = reading.catch(ignore);
      return reading;
    };
    return this.fileWith({ read });
  }

  private readTwice(): FileError {
    return new FileError(
      'resume',
      this.describe(),
      'a pipe cannot be read twice',
      'run the whole command again',
    );
  }

  /**
   * Reads must come in order. Each waits until it has `length` bytes or the input ends, because the caller
   * has already requested the next read at `offset + length`.
   */
  private async take(offset: number, length: number): Promise<Buffer[]> {
    if (offset < this.position) throw this.readTwice();
    const slices: Buffer[] = [];
    for (let wanted = length; wanted > 0 && (await this.hasMore()); ) {
      const slice = this.unread.subarray(0, wanted);
      this.unread = this.unread.subarray(slice.length);
      this.position += slice.length;
      wanted -= slice.length;
      slices.push(slice);
    }
    return slices;
  }

  private async hasMore(): Promise<boolean> {
    while (this.unread.length === 0 && !this.hasEnded) {
      const next = await abortable(withFileError(this, 'read', this.path, this.chunks.next()), this.signal);
      if (next.done) {
        // Ctrl-C also kills the program that writes to the pipe, which looks like a normal end of input.
        // Yield so that our own SIGINT is handled first, or the truncated input would be taken as complete.
        await nextTurn();
        await nextTurn();
        this.signal.throwIfAborted();
      }
      this.hasEnded = next.done === true;
      this.unread = next.value ?? this.unread;
    }
    return this.unread.length > 0;
  }
}

export class OutputPipe extends Pipe {
  override readonly mutations: Mutations;

  constructor(stream: Writable) {
    super('stdout', 'other');
    // Each write reports its own failure, through its callback.
    stream.on('error', ignore);
    const write: OpenFile['write'] = (_offset, slices) =>
      new Promise((resolve, reject) => {
        stream.write(Buffer.concat(slices), (error) =>
          error ? reject(new FileError('write', this.describe(), error)) : resolve(),
        );
      });
    this.mutations = {
      remove: unsupported,
      rename: unsupported,
      setAttributes: unsupported,
      truncate: async () => this.fileWith({ write }),
    };
  }
}
