import { chunksOf } from '../../../files/reading/chunks';
import { type ByteSource, readAt } from '../../../files/reading/source';
import type { Format } from './formats';

const STEP_BYTES = 16 * 1024;

/**
 * Finds line numbers, which means reading everything before a line. That is done once, and the count is
 * cached at every `STEP_BYTES`.
 */
export class LineNumbers {
  private endsBefore = [0];
  private lastStep: { index: number; bytes: Buffer } | undefined;

  constructor(
    private readonly source: ByteSource,
    private readonly format: Format,
  ) {}

  /** The number, counted from 1, of the line that contains the byte at `offset`. */
  async at(offset: number, signal: AbortSignal, onProgress: (offset: number) => void): Promise<number> {
    const { source, format, endsBefore } = this;
    const index = Math.floor(offset / STEP_BYTES);
    if (index >= endsBefore.length) {
      await source.use(async (file) => {
        for await (const chunk of chunksOf(file, signal, (endsBefore.length - 1) * STEP_BYTES)) {
          for (let at = 0; at + STEP_BYTES <= chunk.length; at += STEP_BYTES)
            endsBefore.push((endsBefore.at(-1) ?? 0) + format.countEnds(chunk.subarray(at, at + STEP_BYTES)));
          if (index < endsBefore.length) return;
          onProgress(endsBefore.length * STEP_BYTES);
        }
      });
    }
    const length = offset - index * STEP_BYTES;
    if (this.lastStep?.index !== index || this.lastStep.bytes.length < length)
      this.lastStep = { index, bytes: await readAt(source, index * STEP_BYTES, STEP_BYTES) };
    return 1 + (endsBefore[index] ?? 0) + format.countEnds(this.lastStep.bytes.subarray(0, length));
  }
}
