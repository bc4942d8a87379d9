import type { Stats } from '../../../files/file-system';
import type { Needle } from '../../../files/needle';
import { chunksOf } from '../../../files/reading/chunks';
import { type ByteSource, MemorySource } from '../../../files/reading/source';
import { withoutColours } from './colours';
import type { Format } from './formats';

export const MAX_MATCHING_BYTES = 32_000_000;
/** A longer line is matched in pieces. */
const MAX_LINE_BYTES = 1024 * 1024;

/**
 * The lines of a file that contain a text, collected as an in-memory file that grows as the original does.
 */
export class MatchingLines {
  readonly source: MemorySource;
  /** For each line: its offset in `source`, its offset in the original file, and its line number there. */
  private readonly lines: { start: number; origin: number; number: number }[] = [];
  private readTo = 0;
  private endsSeen = 0;
  /** The last line matched and has no ending yet, so whatever is appended to it is kept too. */
  private isLastKept = false;

  constructor(
    private readonly file: ByteSource,
    stats: Stats,
    private readonly format: Format,
    private readonly needle: Needle,
  ) {
    this.source = new MemorySource(stats);
  }

  get count(): number {
    return this.lines.length;
  }

  get isFull(): boolean {
    return this.source.size >= MAX_MATCHING_BYTES;
  }

  /** The line that contains the byte at this offset of `source`. */
  lineAt(offset: number): { origin: number; number: number } {
    return this.lines.findLast(({ start }) => start <= offset) ?? { origin: 0, number: 1 };
  }

  /** Reads from where it left off to the end of the file. */
  async catchUp(signal: AbortSignal, onProgress: (offset: number) => void): Promise<void> {
    await this.file.use(async (file) => {
      let rest: Buffer = Buffer.alloc(0);
      for await (const chunk of chunksOf(file, signal, this.readTo)) {
        if (this.isFull) return;
        const bytes = Buffer.concat([rest, chunk]);
        const whole = this.format.wholeLines(bytes) || (bytes.length > MAX_LINE_BYTES ? bytes.length : 0);
        this.take(bytes.subarray(0, whole));
        rest = bytes.subarray(whole);
        onProgress(this.readTo);
      }
      // An unfinished line that does not match yet is read again once more of it has been written.
      if (this.isLastKept || this.matches(rest)) this.take(rest);
    });
  }

  private matches(bytes: Buffer): boolean {
    return this.needle.indexIn(withoutColours(bytes)) >= 0;
  }

  private take(bytes: Buffer): void {
    const { format, source } = this;
    if (this.isLastKept || this.matches(bytes)) {
      for (let at = 0, number = this.endsSeen + 1; at < bytes.length; number++) {
        const line = bytes.subarray(at, at + (format.lineLength(bytes.subarray(at)) || bytes.length));
        const isKept = this.isLastKept || this.matches(line);
        if (isKept && !this.isLastKept)
          this.lines.push({ start: source.size, origin: this.readTo + at, number });
        if (isKept) source.append(line);
        this.isLastKept = isKept && format.lineLength(line) === 0;
        at += line.length;
      }
    }
    this.endsSeen += format.countEnds(bytes);
    this.readTo += bytes.length;
  }
}
