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

/** For a transport that passes a command to another program, whose arguments Node can give only as text. */
export function commandAsText(command: string | Buffer): string {
  if (typeof command === 'string' || isUtf8(command)) return String(command);
  throw new Failure('the command is not UTF-8, and this kind of connection cannot carry it');
}

/** All that a server is told when a session starts. */
export interface SessionSetup {
  program: Program;
  terminal?: Terminal & { modes: Buffer };
  variables: Record<string, string>;
  forwardAgent: boolean;
  /** No harm is done if the program is started twice. */
  mayRepeat?: boolean;
  /** Where the server allows it, give the channel without waiting for the program to start. A refusal then fails it with this. */
  lateRefusal?(cause: Error): Error;
}

/** How a remote program ended. It is empty if the server did not say. */
export interface ExitStatus {
  code?: number;
  signal?: string;
}

/** As with ssh: the command's own status is not known. */
export const NO_STATUS = 255;

/** The status that a shell would give. */
export function statusOfExit({ code, signal }: ExitStatus): number {
  const signalNumber = numberOfSignal(signal);
  return code ?? (signalNumber ? 128 + signalNumber : NO_STATUS);
}

/** What a transport does for a channel. It is not called again once the channel has closed. */
export interface ChannelDriver {
  /** Calls `done` when the data is on its way and more may follow. */
  write(data: Buffer, done: () => void): void;
  end(): void;
  close(): void;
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
 * One SSH channel as an ordinary stream, the same on both transports. `end` half-closes it and `destroy`
 * closes it. If the link dies before the far end has finished, it fails instead of ending. It emits `silence`, with
 * true and later perhaps false, if the link stops answering.
 */
export class Channel extends Duplex {
  readonly window = new ReceiveWindow();
  /** Must be read or resumed, since it shares the window. */
  readonly stderr: Readable = new ErrorStream(() => this.refill());
  private readonly outcome = deferred<ExitStatus>();
  private status: ExitStatus = {};
  private state: 'open' | 'ended' | 'closed' = 'open';
  private finishWrite: (() => void) | undefined;

  constructor(private readonly driver: ChannelDriver) {
    super({ highWaterMark: 256 * 1024, autoDestroy: false });
    // The link can die while nobody is looking; whoever cares finds out from 'close' or `exit`.
    this.on('error', ignore);
    this.outcome.promise.catch(ignore);
  }

  /** Settles when the channel has closed. It rejects if the link died before the program's end was known. */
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

  /** The server closed the channel or, with an error, the link is gone. */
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
    // The window is refilled as data is taken, in `read`. Node stops calling this while it waits for a push.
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
