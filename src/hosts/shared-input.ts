import { PassThrough, type Readable } from 'node:stream';
import { Failure, reason } from '../base/errors';

const MAX_INPUT_BYTES = 64 * 1024 * 1024;

const tooLong = (task: string): Failure =>
  new Failure(
    `${task} was not run: stdin is over ${MAX_INPUT_BYTES / 2 ** 20} MiB; put a file there instead`,
  );

/**
 * Shares one stdin among many commands. The input is buffered, since some commands start late, and is passed
 * on as it comes, since it may never end.
 *
 * A command cannot tell truncated input from complete input. So once the buffer's limit is passed, no further
 * command starts, and those already running get all the rest at the pace of the slowest.
 */
export class SharedInput {
  private readonly readers = new Set<PassThrough>();
  private chunks: Buffer[] = [];
  private length = 0;
  private failure: Failure | undefined;

  /**
   * `task` is the name in messages. `knownLength` is the size of stdin if it is a file. A file that is too
   * large is then refused before any command starts.
   */
  constructor(
    private readonly source: Readable,
    private readonly task: string,
    knownLength = 0,
  ) {
    if (knownLength > MAX_INPUT_BYTES) throw tooLong(task);
    source.on('data', (chunk: Buffer) => this.share(chunk));
    source.on('end', () => {
      for (const reader of this.readers) reader.end();
    });
    source.on('error', (error) => {
      this.failure = new Failure(`read stdin: ${reason(error)}`);
      for (const reader of this.readers) reader.destroy(this.failure);
    });
  }

  /**
   * A stream of all the input from its start, which the caller must destroy. Throws if the start is no longer
   * buffered.
   */
  open(): Readable {
    if (this.failure) throw this.failure;
    const reader = new PassThrough();
    for (const chunk of this.chunks) reader.write(chunk);
    if (this.source.readableEnded) return reader.end();
    this.readers.add(reader);
    return reader
      .on('drain', () => this.pace())
      .on('close', () => {
        this.readers.delete(reader);
        this.pace();
      });
  }

  private share(chunk: Buffer): void {
    this.length += chunk.length;
    if (this.length <= MAX_INPUT_BYTES) this.chunks.push(chunk);
    else {
      this.failure ??= tooLong(this.task);
      this.chunks = [];
    }
    for (const reader of this.readers) reader.write(chunk);
    this.pace();
  }

  private pace(): void {
    if (!this.failure) return;
    if (this.readers.size === 0) this.source.destroy();
    else if ([...this.readers].some((reader) => reader.writableNeedDrain)) this.source.pause();
    else this.source.resume();
  }
}
