/**
 * A text to search for in bytes, with smart case: A to Z match in either case, unless the text has a capital.
 */
export class Needle {
  readonly ignoresCase: boolean;

  constructor(
    readonly text: string,
    readonly bytes: Buffer = Buffer.from(text),
  ) {
    this.ignoresCase = !/[A-Z]/.test(text);
  }

  /** The offset of the first or last match in `bytes`, or -1. */
  indexIn(bytes: Buffer, which: 'first' | 'last' = 'first'): number {
    const haystack = this.folded(bytes);
    const needle = this.folded(this.bytes);
    return which === 'first' ? haystack.indexOf(needle) : haystack.lastIndexOf(needle);
  }

  private folded(bytes: Buffer): Buffer {
    if (!this.ignoresCase || !/[a-z]/.test(this.text)) return bytes;
    const copy = Buffer.from(bytes);
    for (let at = 0; at < copy.length; at++) {
      const byte = copy[at] as number;
      if (byte >= 0x41 && byte <= 0x5a) copy[at] = byte | 0x20;
    }
    return copy;
  }
}
