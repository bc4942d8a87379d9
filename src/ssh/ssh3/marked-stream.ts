/** The longest text that a marker can carry, which is one short word and a number. */
const MAX_WORDS_BYTES = 40;

/**
 * Separates command.sh's markers from the data of a stream. Data before the `begin` marker or after `end` is
 * dropped.
 */
export class MarkedStream {
  private readonly start: Buffer;
  private held: Buffer = Buffer.alloc(0);
  private state: 'before' | 'within' | 'after' = 'before';

  constructor(
    mark: string,
    private readonly onData: (data: Buffer) => void,
    private readonly onMark: (words: string) => void,
  ) {
    this.start = Buffer.from(`\x01${mark} `);
  }

  push(chunk: Buffer): void {
    let rest = this.held.length > 0 ? Buffer.concat([this.held, chunk]) : chunk;
    for (;;) {
      const found = rest.indexOf(this.start);
      const at = found >= 0 ? found : this.partialStartIn(rest);
      if (at > 0 && this.state === 'within') this.onData(rest.subarray(0, at));
      rest = rest.subarray(at);
      const end = found >= 0 ? rest.indexOf('\n') : -1;
      if (end < 0) break;
      const words = rest.toString('latin1', this.start.length, end);
      rest = rest.subarray(end + 1);
      if (words === 'begin' || words === 'end') this.state = words === 'end' ? 'after' : 'within';
      this.onMark(words);
    }
    this.held = rest.subarray(0, this.start.length + MAX_WORDS_BYTES);
  }

  /** The offset of an incomplete marker at the end of `data`, or the length of `data` if there is none. */
  private partialStartIn(data: Buffer): number {
    const tail = data.subarray(Math.max(0, data.length - this.start.length));
    const at = tail.lastIndexOf(1);
    const isStart = at >= 0 && this.start.subarray(0, tail.length - at).equals(tail.subarray(at));
    return isStart ? data.length - tail.length + at : data.length;
  }
}
