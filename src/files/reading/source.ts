// Random-access bytes: either a file, or data derived from one and held in memory.
import type { Located, Reader, Stats } from '../file-system';
import { withFile } from '../look/compare';
import { readFully, type Source } from '../pump';

const BLOCK_BYTES = 64 * 1024;

export interface ByteSource {
  stat(): Promise<Stats>;
  /**
   * The file is open only while `work` runs, so a long-lived reader survives a log rotation or a lost
   * connection.
   */
  use<T>(work: (file: Source) => Promise<T>): Promise<T>;
}

export const sourceOf = (file: Located<Reader>): ByteSource => ({
  stat: () => file.fs.stat(file.path),
  use: (work) => withFile(file, work),
});

/** Returns fewer than `length` bytes only at the end of the data. */
export async function readAt(source: ByteSource, offset: number, length: number): Promise<Buffer> {
  return Buffer.concat(await source.use((file) => readFully(file, offset, length)));
}

export class MemorySource implements ByteSource {
  size = 0;
  private readonly blocks: Buffer[] = [];

  /** `stats` are those of the file that the data comes from. */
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
