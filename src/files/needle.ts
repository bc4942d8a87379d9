/** A text to look for in bytes. Unless it has a capital, A to Z match in either case. */
export class Needle {
  readonly ignoresCase: boolean;

  constructor(
    readonly text: string,
    readonly bytes: Buffer = Buffer.from(text),
  ) {
    this.ignoresCase = !/[A-Z]/.test(text);
  }

  /** -1 if it is not there. */
  indexIn(bytes: Buffer, which: 'first' | 'last' = 'first'): number {
    const [haystack, needle] = [this.folded(bytes), this.folded(this.bytes)];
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
