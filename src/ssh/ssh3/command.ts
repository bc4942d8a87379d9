// A `Channel` for one command, over an ssh3 client whose session runs `sh`. command.sh is the remote half,
// and describes the framing.
import { randomBytes } from 'node:crypto';
import { deferred } from '../../base/async';
import { ignore } from '../../base/errors';
import { shellQuote } from '../../base/text';
import { Channel } from '../channels/channel';
import { INITIAL_WINDOW_BYTES } from '../channels/receive-window';
import type { Client } from './client';
import script from './command.sh?raw';
import { MarkedStream } from './marked-stream';

const PIECE_BYTES = 256 * 1024;
/** How much input may be in flight before the remote script has acknowledged it. */
const WINDOW_BYTES = 4 * 1024 * 1024;

export class Command {
  readonly channel: Channel;
  /** Resolves once the remote script is ready for input. */
  readonly begun = deferred();
  /** The command has finished, or its channel was closed. */
  isOver = false;
  private credit = INITIAL_WINDOW_BYTES;
  private unacknowledgedBytes = 0;
  private onRoom: (() => void) | undefined;
  private hasEndedInput = false;
  private readonly marks = { begin: 0, end: 0 };

  /** `shell` runs the command. The default is the account's login shell. */
  constructor(
    private readonly client: Client,
    command: string,
    shell = '',
  ) {
    const mark = `sshdeck-${randomBytes(12).toString('hex')}`;
    this.channel = new Channel({
      write: (data, done) => this.write(data, done),
      end: () => this.endInput(),
      close: () => this.finish(),
      grant: (bytes) => this.addCredit(bytes),
      resize: ignore,
    });
    for (const [source, stream] of [
      [client.output, this.channel],
      [client.errors, this.channel.stderr],
    ] as const) {
      const onData = (data: Buffer): void => {
        this.addCredit(-data.length);
        this.channel.receiveData(data, stream);
      };
      const marked = new MarkedStream(mark, onData, (words) => this.onMark(words));
      source.on('data', (chunk: Buffer) => marked.push(chunk)).resume();
    }
    client.input.write(`{\nmark=${mark} shell=${shell} command=${shellQuote(command)}\n${script}exit\n}\n`);
  }

  /** Tells the remote script to exit, which it never does by itself. */
  finish(): void {
    if (this.isOver) return;
    this.isOver = true;
    this.endInput();
    this.client.release('\n');
  }

  private onMark(words: string): void {
    const [word, number] = words.split(' ');
    // `begin` and `end` each come twice: once on stdout and once on stderr.
    if (word === 'begin' || word === 'end') this.marks[word]++;
    if (word === 'begin' && this.marks.begin === 2) this.begun.resolve();
    if (word === 'status') this.channel.receiveExit({ code: Number(number) });
    if (word === 'took') this.unacknowledgedBytes -= Number(number);
    if (word === 'took' && this.unacknowledgedBytes < WINDOW_BYTES) this.makeRoom();
    if (word === 'end' && this.marks.end === 2) this.endInput();
    // Wait until all input is acknowledged. Otherwise unread input would arrive ahead of the line that ends
    // the remote script.
    if (this.marks.end < 2 || this.unacknowledgedBytes > 0) return;
    this.finish();
    this.channel.receiveClose();
  }

  private write(data: Buffer, done: () => void): void {
    for (let at = 0; at < data.length && !this.hasEndedInput; at += PIECE_BYTES) {
      const piece = data.subarray(at, at + PIECE_BYTES);
      // Copy the data, since the caller may reuse its buffer before the client has read it.
      this.client.input.write(Buffer.concat([Buffer.from(`${piece.length}\n`), piece]));
      this.unacknowledgedBytes += piece.length;
    }
    this.onRoom = done;
    if (this.unacknowledgedBytes < WINDOW_BYTES) this.makeRoom();
  }

  private makeRoom(): void {
    const { onRoom } = this;
    this.onRoom = undefined;
    onRoom?.();
  }

  private addCredit(bytes: number): void {
    this.credit += bytes;
    for (const source of [this.client.output, this.client.errors])
      source[this.credit > 0 || this.isOver ? 'resume' : 'pause']();
  }

  private endInput(): void {
    if (!this.hasEndedInput) this.client.input.write('0\n');
    this.hasEndedInput = true;
  }
}
