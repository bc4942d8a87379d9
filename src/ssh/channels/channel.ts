import { isUtf8 } from 'node:buffer';
import { Duplex, Readable } from 'node:stream';
import { deferred } from '../../base/async';
import { Failure, ignore } from '../../base/errors';
import { ProtocolError } from '../../net/wire';
import { numberOfSignal } from '../../system/signals';
import { ReceiveWindow } from './receive-window';

export interface TerminalSize {
  columns: number;
  rows: number;
}

export interface Terminal extends TerminalSize {
  type: string;
}

export type Program =
  { kind: 'shell' } | { kind: 'exec'; name: string | Buffer } | { kind: 'subsystem'; name: string };

/**
 * The command as a string, for a transport that passes it to another program as an argument. Throws unless
 * the command is UTF-8, since Node can pass arguments only as text.
 */
export function commandAsText(command: string | Buffer): string {
  if (typeof command === 'string' || isUtf8(command)) return String(command);
  throw new Failure('the command is not UTF-8, and this kind of connection cannot carry it');
}

/** What to request from the server when a session starts. */
export interface SessionSetup {
  program: Program;
  terminal?: Terminal & { modes: Buffer };
  variables: Record<string, string>;
  forwardAgent: boolean;
  /** Starting the program twice is harmless, so a session that the server dropped may be retried. */
  mayRepeat?: boolean;
  /**
   * If given, the channel may be returned before the server confirms that the program started. A refusal then
   * destroys the channel with the error that this returns.
   */
  lateRefusal?(cause: Error): Error;
}

/** How a remote program ended. Both fields are absent if the server did not say. */
export interface ExitStatus {
  code?: number;
  signal?: string;
}

/** The exit status, as in ssh, when the command's own status is not known. */
export const NO_STATUS = 255;

/** The exit status that a shell would report. */
export function statusOfExit({ code, signal }: ExitStatus): number {
  const signalNumber = numberOfSignal(signal);
  return code ?? (signalNumber ? 128 + signalNumber : NO_STATUS);
}

/** The transport's side of a channel. No method is called after the channel has closed. */
export interface ChannelDriver {
  /** Calls `done` once the data has been sent and more may be written. */
  write(data: Buffer, done: () => void): void;
  end(): void;
  close(): void;
  /** Lets the server send this many more bytes. */
  grant(bytes: number): void;
  resize(size: TerminalSize): void;
}

/** Writes shorter than this are joined with their neighbours, to share a packet. */
const SMALL_WRITE_BYTES = 8 * 1024;

class ErrorStream extends Readable {
  constructor(private readonly onRead: () => void) {
    super({ read: ignore });
  }

  override read(size?: number): Buffer | null {
    const data = super.read(size);
    this.onRead();
    return data;
  }
}

/**
 * One SSH channel as a Node stream, the same on every transport. `end` half-closes it and `destroy` closes
 * it. If the connection is lost before the server's EOF, the stream fails instead of ending. It emits
 * `silence` with true when the server stops answering, and with false if it answers again.
 */
export class Channel extends Duplex {
  readonly window = new ReceiveWindow();
  /** Must be read or resumed. It shares the receive window, so unread stderr stalls stdout. */
  readonly stderr: Readable = new ErrorStream(() => this.refill());
  private readonly outcome = deferred<ExitStatus>();
  private status: ExitStatus = {};
  private state: 'open' | 'ended' | 'closed' = 'open';
  private finishWrite: (() => void) | undefined;

  constructor(private readonly driver: ChannelDriver) {
    super({ highWaterMark: 256 * 1024, autoDestroy: false });
    // The connection can be lost while nobody is listening, which must not crash. Callers find out from
    // 'close' or `exit`.
    this.on('error', ignore);
    this.outcome.promise.catch(ignore);
  }

  /**
   * Settles when the channel has closed. Rejects if the connection was lost before the exit status arrived.
   */
  get exit(): Promise<ExitStatus> {
    return this.outcome.promise;
  }

  resize(size: TerminalSize): void {
    if (this.state !== 'closed') this.driver.resize(size);
  }

  receiveData(data: Buffer, stream: Readable = this): void {
    if (this.state === 'closed' || (this.state === 'ended' && stream === this)) return;
    if (!this.window.received(data.length)) {
      this.destroy(new ProtocolError('the server sent more than it was allowed to'));
    } else if (stream.push(data)) {
      this.refill();
    }
  }

  receiveEnd(): void {
    if (this.state !== 'open') return;
    this.state = 'ended';
    this.push(null);
  }

  receiveExit(status: ExitStatus): void {
    this.status = status;
  }

  /** Called when the server closes the channel or, with an error, when the connection is lost. */
  receiveClose(error?: Error): void {
    if (this.state === 'closed') return;
    const cutShort = error && this.state === 'open';
    if (!cutShort) this.receiveEnd();
    this.settle(error);
    if (cutShort) this.destroy(error);
    else if (this.readableEnded) this.destroy();
    else this.once('end', () => this.destroy());
  }

  override _read(): void {
    // The receive window is refilled in `read`, as data is consumed. It cannot be done here, since Node does
    // not call `_read` again until the next push.
  }

  override read(size?: number): Buffer | null {
    const data = super.read(size);
    this.refill();
    return data;
  }

  override _writev(chunks: { chunk: Buffer }[], done: () => void): void {
    if (this.state === 'closed') {
      done();
      return;
    }
    const pieces: Buffer[][] = [];
    for (const { chunk } of chunks) {
      const last = pieces.at(-1);
      if (last?.[0] && last[0].length < SMALL_WRITE_BYTES && chunk.length < SMALL_WRITE_BYTES)
        last.push(chunk);
      else pieces.push([chunk]);
    }
    this.finishWrite = done;
    for (const piece of pieces) {
      const data = piece.length === 1 ? (piece[0] as Buffer) : Buffer.concat(piece);
      this.driver.write(data, piece === pieces.at(-1) ? () => this.writeFinished() : ignore);
    }
  }

  override _final(done: () => void): void {
    if (this.state !== 'closed') this.driver.end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (this.state !== 'closed') {
      this.driver.close();
      this.settle(error ?? undefined);
    }
    this.window.release();
    done(error);
  }

  private settle(error: Error | undefined): void {
    this.state = 'closed';
    this.stderr.push(null);
    if (error && this.status.code === undefined && !this.status.signal) this.outcome.reject(error);
    else this.outcome.resolve(this.status);
    this.writeFinished();
  }

  private writeFinished(): void {
    const done = this.finishWrite;
    this.finishWrite = undefined;
    done?.();
  }

  private refill(): void {
    if (this.state === 'closed') return;
    const bytes = this.window.refill(this.readableLength + this.stderr.readableLength);
    if (bytes > 0) this.driver.grant(bytes);
  }
}
