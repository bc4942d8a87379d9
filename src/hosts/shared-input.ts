import type { Readable, Writable } from 'node:stream';
import { Failure, reason } from '../base/errors';

const MAX_INPUT_BYTES = 64 * 1024 * 1024;

/** One stdin for many commands. It is kept, since some start late, and none waits for its end, which may never come. */
export class SharedInput {
  private readonly chunks: Buffer[] = [];
  private readonly readers = new Set<Writable>();
  private length = 0;
  private failure: Failure | undefined;

  constructor(private readonly source: Readable) {
    source.on('data', (chunk: Buffer) => {
      this.length += chunk.length;
      if (this.length > MAX_INPUT_BYTES)
        return this.fail(`it is over ${MAX_INPUT_BYTES / 2 ** 20} MiB; use put for that`);
      this.chunks.push(chunk);
      for (const reader of this.readers) reader.write(chunk);
    });
    source.on('end', () => {
      for (const reader of this.readers) reader.end();
    });
    source.on('error', (error) => this.fail(reason(error)));
  }

  /** Throws if a command that started now would not get it all. */
  check(): void {
    if (this.failure) throw this.failure;
  }

  feed(reader: Writable): void {
    if (this.failure) return void reader.destroy(this.failure);
    for (const chunk of this.chunks) reader.write(chunk);
    if (this.source.readableEnded) return void reader.end();
    this.readers.add(reader.once('close', () => this.readers.delete(reader)));
  }

  private fail(why: string): void {
    this.failure = new Failure(`read stdin: ${why}`);
    this.source.destroy();
    for (const reader of this.readers) reader.destroy(this.failure);
  }
}
