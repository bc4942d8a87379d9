import type { Duplex } from 'node:stream';
import { type Deferred, deferred, withTimeout } from '../base/async';
import { Failure, LinkError, reason, toError } from '../base/errors';
import { printable } from '../base/text';
import { corkUntilNextTick } from '../net/cork';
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

const START_SECONDS = 60;
/** Version 2 lacks only links and the words of a status. Version 1 cannot rename. */
const OLDEST_VERSION = 2;

export type ReplyOf<Type extends Reply['type']> = Extract<Reply, { type: Type }>;

/** Requests and their replies over any duplex stream, any number at a time and in any order. */
export class SftpSession {
  readonly extensions = new Map<string, string>();
  version = SFTP_VERSION;
  /** The quickest reply so far, in milliseconds. */
  roundTripMilliseconds = Number.POSITIVE_INFINITY;
  private readonly pending = new Map<number, { reply: Deferred<Reply>; sentAt: number }>();
  private readonly started = deferred();
  private state: 'starting' | 'running' | Error = 'starting';
  private nextId = 0;

  private constructor(private readonly stream: Duplex) {
    const splitter = new FrameSplitter(MAX_MESSAGE_BYTES, (frame) => this.receive(frame));
    let isFirst = true;
    stream.on('data', (chunk: Buffer) => {
      try {
        // A message starts with a length whose first byte is 0. Text does not.
        if (isFirst && chunk[0] !== 0) throw unexpectedText(chunk);
        isFirst = false;
        if (this.isOpen) splitter.push(chunk);
      } catch (error) {
        this.close(toError(error));
      }
    });
    const ended = (): void =>
      this.close(
        this.state === 'starting'
          ? new Failure('the server ended SFTP before it began; its sftp-server may be missing')
          : new LinkError('the server ended the SFTP session'),
      );
    stream.on('error', (error) =>
      this.close(error instanceof Failure ? error : new LinkError(reason(error))),
    );
    stream.on('end', ended).on('close', ended);
    stream.write(new WireWriter().byte(PACKET.init).uint32(SFTP_VERSION).frame());
  }

  /** Requests that `onBegun` makes go out behind the greeting, without waiting for the server's. */
  static async start(stream: Duplex, onBegun?: (session: SftpSession) => void): Promise<SftpSession> {
    const session = new SftpSession(stream);
    onBegun?.(session);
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
  async request<Type extends Reply['type']>(
    expected: Type,
    type: number,
    fields: (writer: WireWriter) => void,
    data: readonly Buffer[] = [],
  ): Promise<ReplyOf<Type> | undefined> {
    if (this.state instanceof Error) throw this.state;
    const id = this.nextId++ >>> 0;
    const writer = new WireWriter().byte(type).uint32(id);
    fields(writer);
    const waiter = { reply: deferred<Reply>(), sentAt: performance.now() };
    this.pending.set(id, waiter);
    this.send([writer.frame(byteLength(data)), ...data]);

    const reply = await waiter.reply.promise;
    if (reply.type === 'status' && reply.code !== STATUS.ok) {
      if (reply.code === STATUS.eof && (type === PACKET.read || type === PACKET.readdir)) return undefined;
      throw new StatusError(reply.code, reply.message);
    }
    if (reply.type !== expected)
      throw new ProtocolError(`the server answered with ${reply.type}, not ${expected}`);
    return reply as ReplyOf<Type>;
  }

  /** Fails every pending request, once. */
  close(error: Error = new LinkError('the SFTP session was closed')): void {
    if (!this.isOpen) return;
    this.state = error;
    this.started.reject(error);
    for (const waiter of this.pending.values()) waiter.reply.reject(error);
    this.pending.clear();
    this.stream.destroy();
  }

  /** Requests made in the same turn leave together, and so share SSH packets. */
  private send(pieces: Buffer[]): void {
    corkUntilNextTick(this.stream, setImmediate);
    for (const piece of pieces) this.stream.write(piece);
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
    this.roundTripMilliseconds = Math.min(this.roundTripMilliseconds, performance.now() - waiter.sentAt);
    waiter.reply.resolve(reply);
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
    `the server printed "${text}" before SFTP began; a login script such as ~/.bashrc must be silent when there is no terminal`,
  );
}
