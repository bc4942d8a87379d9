import { type Deferred, deferred } from '../../base/async';
import { ignore } from '../../base/errors';
import { type WireReader, WireWriter } from '../../base/wire';
import { Channel, type ChannelDriver, type TerminalSize } from '../channel';
import { openFailure } from '../connection';

export const MAX_PACKET = 32 * 1024;

/** RFC 4254, section 9. */
export const MESSAGE = {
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

/** A message's start: no padding, then its type. */
export const packet = (type: number): WireWriter => new WireWriter().byte(0).byte(type);

/** The protocol side of one channel on the OpenSSH transport. */
export class MuxChannel implements ChannelDriver {
  readonly stream = new Channel(this);
  private readonly opening = deferred();
  private readonly replies: Deferred<boolean>[] = [];
  private readonly unsent: { data: Buffer; done(): void }[] = [];
  private peer = { id: 0, window: 0, maxPacket: 0 };
  private closing = false;

  constructor(
    private readonly transmit: (message: WireWriter, data?: Buffer) => void,
    private readonly forget: () => void,
  ) {}

  get opened(): Promise<void> {
    return this.opening.promise;
  }

  /** Sends a request whose outcome does not matter. */
  notify(name: string, details: (message: WireWriter) => void = ignore, wantReply = false): void {
    const message = this.message(MESSAGE.request).bytes(name).byte(Number(wantReply));
    details(message);
    this.send(message);
  }

  /** Resolves to whether the server agreed. */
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
    switch (type) {
      case MESSAGE.openConfirmation:
        this.peer = { id: message.uint32(), window: message.uint32(), maxPacket: message.uint32() };
        this.opening.resolve();
        break;
      case MESSAGE.openFailure:
        this.forget();
        this.opening.reject(openFailure(message.uint32(), message.text()));
        break;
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
      default:
        this.replies.shift()?.resolve(type === MESSAGE.success);
    }
  }

  private receiveRequest(name: string, wantReply: boolean, message: WireReader): void {
    if (name === 'exit-status') this.stream.receiveExit({ code: message.uint32() });
    if (name === 'exit-signal') this.stream.receiveExit({ signal: `SIG${message.text()}` });
    if (wantReply) this.send(this.message(MESSAGE.failure));
  }

  private flush(): void {
    for (let next = this.unsent[0]; next; next = this.unsent[0]) {
      const length = Math.min(next.data.length, this.peer.window, this.peer.maxPacket, MAX_PACKET);
      if (length === 0 && next.data.length > 0) return;
      this.peer.window -= length;
      this.send(this.message(MESSAGE.data).uint32(length), next.data.subarray(0, length));
      next.data = next.data.subarray(length);
      if (next.data.length === 0) this.unsent.shift()?.done();
    }
  }

  private message(type: number): WireWriter {
    return packet(type).uint32(this.peer.id);
  }

  private send(message: WireWriter, data?: Buffer): void {
    if (!this.closing) this.transmit(message, data);
  }
}
