// Parses the output of tmux's control mode. Text is decoded as Latin-1, so that each byte is one character.
import { ProtocolError } from '../net/wire';

const MIB = 1024 * 1024;
/**
 * The most that is kept of one line, or of one command's reply. A scrollback is a few megabytes, unless every
 * cell has its own colours.
 */
const MAX_KEPT_BYTES = 64 * MIB;
const MAX_ANSWER_BYTES = 512 * MIB;
const OUTPUT = Buffer.from('%output %');
const NEWLINE = 0x0a;
const SPACE = 0x20;
const ZERO = 0x30;
const BACKSLASH = 0x5c;

export interface ControlEvents {
  /** The output of the program in the pane, unescaped. */
  onOutput(bytes: Buffer): void;
  /** The reply to one tmux command. It is empty if the command failed. */
  onBlock(lines: string[]): void;
  onNotification(line: string): void;
}

/**
 * Copies `data` from `from` to `to` into `target` at `length`, decoding octal escapes. Returns the new
 * length.
 */
function unescapeInto(target: Buffer, length: number, data: Buffer, from: number, to: number): number {
  let end = length;
  for (let at = from; at < to; at++) {
    let byte = data[at] as number;
    if (byte === BACKSLASH && at + 3 < to) {
      byte =
        ((data[at + 1] as number) - ZERO) * 64 +
        ((data[at + 2] as number) - ZERO) * 8 +
        (data[at + 3] as number) -
        ZERO;
      at += 3;
    }
    target[end++] = byte;
  }
  return end;
}

export class ControlParser {
  private unfinished: Buffer[] = [];
  private unfinishedBytes = 0;
  /**
   * The reply being read. `stamp` is the time and number from its `%begin` line, and only an `%end` line that
   * repeats them ends the reply. So text captured from the pane cannot end it early.
   */
  private block: { stamp: string; lines: string[]; bytes: number; keptBytes: number } | undefined;

  constructor(private readonly events: ControlEvents) {}

  push(chunk: Buffer): void {
    const whole = chunk.lastIndexOf(NEWLINE) + 1;
    if (whole > 0) {
      const data = Buffer.concat([...this.unfinished, chunk.subarray(0, whole)]);
      this.unfinished = [];
      this.unfinishedBytes = 0;
      this.readLines(data);
    }
    if (whole < chunk.length) this.unfinished.push(chunk.subarray(whole));
    this.unfinishedBytes += chunk.length - whole;
    if (this.unfinishedBytes > MAX_KEPT_BYTES)
      throw new ProtocolError(`tmux sent a line of over ${MAX_KEPT_BYTES / MIB} MiB`);
    if ((this.block?.bytes ?? 0) > MAX_ANSWER_BYTES)
      throw new ProtocolError(`tmux sent an answer of over ${MAX_ANSWER_BYTES / MIB} MiB`);
  }

  /**
   * Output is unescaped in place, which is safe since that only shortens it. Consecutive output lines are
   * passed on as one chunk.
   */
  private readLines(data: Buffer): void {
    let start = 0;
    let length = 0;
    const flush = (): void => {
      if (length > start) this.events.onOutput(data.subarray(start, length));
      start = length;
    };
    for (let at = 0, end = 0; at < data.length; at = end + 1) {
      end = data.indexOf(NEWLINE, at);
      if (!this.block && end - at > OUTPUT.length && OUTPUT.compare(data, at, at + OUTPUT.length) === 0) {
        const space = data.indexOf(SPACE, at + OUTPUT.length);
        if (space > 0) length = unescapeInto(data, length, data, space + 1, end);
      } else {
        flush();
        this.readLine(data.toString('latin1', at, end));
      }
    }
    flush();
  }

  private readLine(line: string): void {
    const { block } = this;
    if (!block) {
      if (line.startsWith('%begin '))
        this.block = { stamp: line.slice('%begin '.length), lines: [], bytes: 0, keptBytes: 0 };
      else this.events.onNotification(line);
    } else if (line === `%end ${block.stamp}` || line === `%error ${block.stamp}`) {
      this.block = undefined;
      this.events.onBlock(line.startsWith('%end') ? block.lines : []);
    } else {
      block.lines.push(line);
      block.bytes += line.length + 1;
      block.keptBytes += line.length + 1;
      // Only a scrollback gets this long. Drop its older half, which is better than failing to restore the
      // shell.
      if (block.keptBytes > MAX_KEPT_BYTES)
        for (const old of block.lines.splice(0, block.lines.length >> 1)) block.keptBytes -= old.length + 1;
    }
  }
}
