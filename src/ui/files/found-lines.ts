import { Canceller } from '../../base/async';
import { joinPath } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import type { Located } from '../../files/file-system';
import { Needle } from '../../files/needle';
import { findLine } from '../../files/reading/find-line';
import type { ListedEntry } from './listing';

const AT_ONCE = 8;

/** Reads the matching line of each search result, but only while its row is on screen. */
export class FoundLines {
  private readonly reading = new Map<ListedEntry, Canceller>();

  constructor(private readonly changed: () => void) {}

  /**
   * Starts reading for the rows that are shown, a few at a time. Each finished read causes a redraw, which
   * calls this again.
   */
  want({ fs, path }: Located, text: string, shown: ListedEntry[]): void {
    for (const [item, canceller] of this.reading) if (!shown.includes(item)) canceller.abort();
    if (fs.isConnected === false) return;
    const waiting = shown.filter((item) => !item.foundLine && !this.reading.has(item));
    for (const item of waiting.slice(0, AT_ONCE - this.reading.size))
      void this.read(item, { fs, path: joinPath(path, item.entry.name) }, new Needle(text));
  }

  stop(): void {
    for (const canceller of this.reading.values()) canceller.abort();
  }

  private async read(item: ListedEntry, file: Located, needle: Needle): Promise<void> {
    const canceller = new Canceller();
    this.reading.set(item, canceller);
    // On failure the row just has no line. Opening the file shows the error.
    const line = await findLine(file, needle, canceller.signal).catch(ignore);
    if (!canceller.signal.aborted) item.foundLine = line ?? Buffer.alloc(0);
    this.reading.delete(item);
    this.changed();
  }
}
