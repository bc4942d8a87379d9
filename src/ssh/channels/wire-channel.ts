import { type Deferred, deferred } from '../../base/async';
import { ignore } from '../../base/errors';
import { type WireReader, WireWriter } from '../../net/wire';
import { Channel, type ChannelDriver, type TerminalSize } from './channel';

export const MAX_PACKET_BYTES = 32 * 1024;

/** RFC 4254, section 9. */
export const MESSAGE = {
  globalRequest: 80,
  requestSuccess: 81,
  requestFailure: 82,
  open: 90,
  openConfirmation: 91,
  openFailure: 92,
  windowAdjust: 93,
  data: 94,
  extendedData: 95,
  eof: 96,
  close: 97,
  request: 98,
  success: 99,
  failure: 100,
};

export const packet = (type: number): WireWriter => new WireWriter().byte(type);

const OUTCOMES = [MESSAGE.data, MESSAGE.extendedData, MESSAGE.request, MESSAGE.failure];

/** Sends one message, made of `head` followed by `data`. */
export type Transmit = (head: Buffer, data?: Buffer) => void;

/** SSH_MSG_CHANNEL_OPEN_FAILURE. */
export class OpenRefused extends Error {
  constructor(code?: number, description = '') {
    const vague = code === 1 ? 'the server does not allow it' : 'the server refused another channel';
    super(
      /^(open failed)?$/i.test(description)
        ? vague
        : description.replace(/^./, (first) => first.toLowerCase()),
    );
  }
}

/** The protocol side of one channel. */
export class WireChannel implements ChannelDriver {
  readonly stream = new Channel(this);
  private readonly opening = deferred();
  private readonly replies: Deferred<boolean>[] = [];
  private readonly unsent: { data: Buffer; done(): void }[] = [];
  private peer: { id: number; window: number; maxPacket: number } | undefined;
  private closing = false;
  private hasOutcome = false;

  constructor(
    private readonly transmit: Transmit,
    private readonly forget: () => void,
  ) {}

  get opened(): Promise<void> {
    return this.opening.promise;
  }

  get isOpen(): boolean {
    return this.peer !== undefined && !this.closing;
  }

  /**
   * The channel closed without any data, exit status or refusal, so it is not known whether its program ran.
   */
  get wasDropped(): boolean {
    return this.closing && !this.hasOutcome;
  }

  /** Sends a channel request without waiting for a reply. */
  notify(name: string, details: (message: WireWriter) => void = ignore, wantReply = false): void {
    const message = this.message(MESSAGE.request).bytes(name).byte(Number(wantReply));
    details(message);
    this.send(message);
  }

  /** Sends a channel request, and resolves to whether the server accepted it. */
  ask(name: string, details?: (message: WireWriter) => void): Promise<boolean> {
    if (this.closing) return Promise.resolve(false);
    const reply = deferred<boolean>();
    this.replies.push(reply);
    this.notify(name, details, true);
    return reply.promise;
  }

  write(data: Buffer, done: () => void): void {
    this.unsent.push({ data, done });
    this.flush();
  }

  end(): void {
    this.send(this.message(MESSAGE.eof));
  }

  close(): void {
    this.send(this.message(MESSAGE.close));
    this.closing = true;
  }

  grant(bytes: number): void {
    this.send(this.message(MESSAGE.windowAdjust).uint32(bytes));
  }

  resize({ columns, rows }: TerminalSize): void {
    this.notify('window-change', (message) => message.uint32(columns).uint32(rows).uint32(0).uint32(0));
  }

  receive(type: number, message: WireReader): void {
    if (!this.peer) {
      this.receiveAnswer(type, message);
      return;
    }
    this.hasOutcome ||= OUTCOMES.includes(type);
    switch (type) {
      case MESSAGE.windowAdjust:
        this.peer.window += message.uint32();
        this.flush();
        break;
      case MESSAGE.data:
        this.stream.receiveData(message.bytes());
        break;
      case MESSAGE.extendedData:
        message.uint32();
        this.stream.receiveData(message.bytes(), this.stream.stderr);
        break;
      case MESSAGE.eof:
        this.stream.receiveEnd();
        break;
      case MESSAGE.close:
        this.close();
        this.forget();
        for (const reply of this.replies.splice(0)) reply.resolve(false);
        this.stream.receiveClose();
        break;
      case MESSAGE.request:
        this.receiveRequest(message.text(), message.byte() !== 0, message);
        break;
      case MESSAGE.success:
      case MESSAGE.failure:
        this.replies.shift()?.resolve(type === MESSAGE.success);
    }
  }

  private receiveAnswer(type: number, message: WireReader): void {
    if (type === MESSAGE.openConfirmation) {
      this.peer = { id: message.uint32(), window: message.uint32(), maxPacket: message.uint32() };
      this.opening.resolve();
    } else if (type === MESSAGE.openFailure) {
      this.forget();
      // Old servers send no description.
      this.opening.reject(new OpenRefused(message.uint32(), message.remaining > 0 ? message.text() : ''));
    }
  }

  private receiveRequest(name: string, wantReply: boolean, message: WireReader): void {
    if (name === 'exit-status') this.stream.receiveExit({ code: message.uint32() });
    if (name === 'exit-signal') this.stream.receiveExit({ signal: `SIG${message.text()}` });
    if (wantReply) this.send(this.message(MESSAGE.failure));
  }

  private flush(): void {
    const { peer } = this;
    for (let next = this.unsent[0]; next && peer; next = this.unsent[0]) {
      const length = Math.min(next.data.length, peer.window, peer.maxPacket, MAX_PACKET_BYTES);
      if (length === 0 && next.data.length > 0) return;
      peer.window -= length;
      this.send(this.message(MESSAGE.data).uint32(length), next.data.subarray(0, length));
      next.data = next.data.subarray(length);
      if (next.data.length === 0) this.unsent.shift()?.done();
    }
  }

  private message(type: number): WireWriter {
    return packet(type).uint32(this.peer?.id ?? 0);
  }

  private send(message: WireWriter, data?: Buffer): void {
    if (this.isOpen) this.transmit(message.finish(), data);
  }
}
