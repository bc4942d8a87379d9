import type { Duplex } from 'node:stream';
import { deferred, withTimeout } from '../base/async';
import { Failure, ignore, LinkError, reason, toError } from '../base/errors';
import { printable } from '../base/text';
import { byteLength, FrameSplitter, joined } from '../net/frames';
import { ProtocolError, WireReader, WireWriter } from '../net/wire';
import {
  decodeReply,
  MAX_MESSAGE_BYTES,
  PACKET,
  type Reply,
  SFTP_VERSION,
  STATUS,
  StatusError,
} from './codec';

const STATUS_MILLISECONDS = 1000;
const START_SECONDS = 60;
/** Version 2 lacks only symlinks and the message in a status. Version 1 cannot rename. */
const OLDEST_VERSION = 2;
/**
 * Write data smaller than this is copied into the outbox's buffer. Larger data is sent as it is, with no
 * copy.
 */
const COPIED_BYTES = 8 * 1024;
const OUTBOX_BYTES = 1024;

/** The server has no SFTP to run. */
export class NoSftpError extends Failure {}

interface Waiter {
  expected: Reply['type'];
  /** Whether an "end of file" status is a normal answer to this request, and not an error. */
  mayEnd: boolean;
  sentAt: number;
  resolve(reply: Reply | undefined): void;
  reject(error: Error): void;
}

export type ReplyOf<Type extends Reply['type']> = Extract<Reply, { type: Type }>;

/** Requests and their replies over any duplex stream, any number at a time and in any order. */
export class SftpSession {
  readonly extensions = new Map<string, string>();
  version = SFTP_VERSION;
  /** The shortest round trip so far, in milliseconds. */
  roundTripMilliseconds = Number.POSITIVE_INFINITY;
  private readonly pending = new Map<number, Waiter>();
  /** Requests made in the same turn of the event loop are written together, and so share SSH packets. */
  private outbox: { pieces: Buffer[]; writer: WireWriter; since: number } | undefined;
  private readonly started = deferred();
  private state: 'starting' | 'running' | Error = 'starting';
  private nextId = 0;
  private heardAt = 0;

  private constructor(private readonly stream: Duplex) {
    const splitter = new FrameSplitter(MAX_MESSAGE_BYTES, (frame) => this.receive(frame));
    let isFirst = true;
    stream.on('data', (chunk: Buffer) => {
      try {
        // An SFTP message starts with a length whose first byte is 0. Anything else is text, as from a login
        // script.
        if (isFirst && chunk[0] !== 0) throw unexpectedText(chunk);
        isFirst = false;
        this.heardAt = performance.now();
        if (this.isOpen) splitter.push(chunk);
      } catch (error) {
        this.close(toError(error));
      }
    });
    const ended = (): void =>
      this.close(
        this.state === 'starting'
          ? new NoSftpError('the server ended SFTP before it began; its sftp-server may be missing')
          : new LinkError('the server ended the SFTP session'),
      );
    stream.on('error', (error) =>
      this.close(error instanceof Failure ? error : new LinkError(reason(error))),
    );
    stream.on('close', ended).on('end', () => {
      // If SFTP never began, wait a moment for the channel's exit status, which tells why. It may arrive just
      // after the end of the output.
      if (this.state === 'starting') setTimeout(ended, STATUS_MILLISECONDS).unref();
      else ended();
    });
    stream.write(new WireWriter().byte(PACKET.init).uint32(SFTP_VERSION).frame());
  }

  /**
   * Sends INIT and waits for the server's VERSION. No request is sent before that, because a forced command
   * such as a menu would read its bytes as keystrokes.
   */
  static async start(stream: Duplex): Promise<SftpSession> {
    const session = new SftpSession(stream);
    const late = (): Error => new Failure(`SFTP did not answer in ${START_SECONDS} seconds`);
    await withTimeout(START_SECONDS * 1000, session.started.promise, late).catch((error: Error) => {
      session.close(error);
      throw error;
    });
    return session;
  }

  get isOpen(): boolean {
    return !(this.state instanceof Error);
  }

  /** Sends a request, followed by `data` if any. Resolves to undefined for "end of file". */
  request<Type extends Reply['type']>(
    expected: Type,
    type: number,
    fields: (writer: WireWriter) => void,
    data: readonly Buffer[] = [],
  ): Promise<ReplyOf<Type> | undefined> {
    return new Promise((resolve: Waiter['resolve'], reject) => {
      if (this.state instanceof Error) throw this.state;
      const id = this.nextId++ >>> 0;
      const outbox = this.outbox ?? this.openOutbox();
      const length = byteLength(data);
      outbox.writer.nested((writer) => fields(writer.byte(type).uint32(id)), length);
      if (length < COPIED_BYTES) {
        for (const slice of data) outbox.writer.raw(slice);
      } else {
        outbox.pieces.push(outbox.writer.finish(), ...data);
        outbox.writer = new WireWriter();
      }
      const mayEnd = type === PACKET.read || type === PACKET.readdir;
      this.pending.set(id, { expected, mayEnd, sentAt: outbox.since, resolve, reject });
    }) as Promise<ReplyOf<Type> | undefined>;
  }

  /** Ends the session, and rejects every pending request with `error`. Later calls do nothing. */
  close(error: Error = new LinkError('the SFTP session was closed')): void {
    if (!this.isOpen) return;
    this.state = error;
    this.started.reject(error);
    for (const waiter of this.pending.values()) waiter.reject(error);
    this.pending.clear();
    this.stream.destroy();
  }

  private openOutbox(): NonNullable<typeof this.outbox> {
    const outbox = { pieces: [], writer: new WireWriter(OUTBOX_BYTES), since: performance.now() };
    this.outbox = outbox;
    setImmediate(() => {
      this.outbox = undefined;
      if (!this.isOpen) return;
      this.stream.cork();
      for (const piece of [...outbox.pieces, outbox.writer.finish()])
        if (piece.length > 0) this.stream.write(piece);
      this.stream.uncork();
    });
    return outbox;
  }

  private receive(frame: Buffer[]): void {
    if (this.state === 'starting') {
      this.receiveVersion(new WireReader(joined(frame)));
      return;
    }
    const { id, reply } = decodeReply(frame);
    const waiter = this.pending.get(id);
    if (!waiter) throw new ProtocolError('the server answered a request that was never made');
    this.pending.delete(id);
    this.roundTripMilliseconds = Math.min(this.roundTripMilliseconds, this.heardAt - waiter.sentAt);
    if (reply.type === 'status' && reply.code === STATUS.eof && waiter.mayEnd) waiter.resolve(undefined);
    else if (reply.type === 'status' && reply.code !== STATUS.ok)
      waiter.reject(new StatusError(reply.code, reply.message));
    else if (reply.type === waiter.expected) waiter.resolve(reply);
    else waiter.reject(new ProtocolError(`the server answered with ${reply.type}, not ${waiter.expected}`));
    // A Map with heavy churn leaves old hash tables that only a full garbage collection frees. They may still
    // refer to this waiter, so drop its callbacks, which would keep the reply's data in memory.
    waiter.resolve = ignore;
    waiter.reject = ignore;
  }

  private receiveVersion(reader: WireReader): void {
    if (reader.byte() !== PACKET.version) throw new ProtocolError('the server does not speak SFTP');
    const version = reader.uint32();
    if (version < OLDEST_VERSION)
      throw new ProtocolError(`the server speaks SFTP version ${version}; 2 or later is needed`);
    this.version = Math.min(version, SFTP_VERSION);
    while (reader.remaining > 0) this.extensions.set(reader.text(), reader.text());
    this.state = 'running';
    this.started.resolve();
  }
}

function unexpectedText(chunk: Buffer): Error {
  const text = printable(chunk.subarray(0, 120)).replace(/(\\[rn])*(\\x00.*)?$/, '');
  return new ProtocolError(
    `the server printed "${text}" before SFTP began; a login script such as ~/.bashrc must be silent when there is no terminal, and a forced command must not take SFTP's place`,
  );
}
