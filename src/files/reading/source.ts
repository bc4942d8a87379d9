// Bytes to read at any offset: a file's, or what was made from one and is kept in memory.
import type { Located, Reader, Stats } from '../file-system';
import { withFile } from '../look/compare';
import { readFully, type Source } from '../pump';

const BLOCK_BYTES = 64 * 1024;

export interface ByteSource {
  stat(): Promise<Stats>;
  /** A file is open only meanwhile, so whoever reads it outlasts a rotation or a lost link. */
  use<T>(work: (file: Source) => Promise<T>): Promise<T>;
}

export const sourceOf = (file: Located<Reader>): ByteSource => ({
  stat: () => file.fs.stat(file.path),
  use: (work) => withFile(file, work),
});

/** Gives less than `length` only at the end. */
export async function readAt(source: ByteSource, offset: number, length: number): Promise<Buffer> {
  return Buffer.concat(await source.use((file) => readFully(file, offset, length)));
}

export class MemorySource implements ByteSource {
  size = 0;
  private readonly blocks: Buffer[] = [];

  /** `stats` are those of the file that it comes from. */
  constructor(private readonly stats: Stats) {}

  append(bytes: Buffer): void {
    for (let at = 0; at < bytes.length; ) {
      if (this.size % BLOCK_BYTES === 0) this.blocks.push(Buffer.allocUnsafe(BLOCK_BYTES));
      const copied = bytes.copy(this.blocks.at(-1) as Buffer, this.size % BLOCK_BYTES, at);
      at += copied;
      this.size += copied;
    }
  }

  async stat(): Promise<Stats> {
    return { ...this.stats, size: this.size };
  }

  use<T>(work: (file: Source) => Promise<T>): Promise<T> {
    const read = async (offset: number, length: number): Promise<Buffer[]> => {
      const start = offset % BLOCK_BYTES;
      const block = offset < this.size ? this.blocks[(offset - start) / BLOCK_BYTES] : undefined;
      return block ? [block.subarray(start, start + Math.min(length, this.size - offset))] : [];
    };
    return work({ chunkSize: BLOCK_BYTES, read });
  }
}
