// A master's control socket in proxy mode (PROTOCOL.mux, section 10) carries plain RFC 4254 messages.
// That gives terminals, exit statuses and forwards with no further ssh process and no native module.
import { connect, type Socket } from 'node:net';
import { deferred } from '../../base/async';
import { ignore, LinkError, reason, toError } from '../../base/errors';
import { FrameSplitter, joined } from '../../base/frames';
import { ProtocolError, WireReader, WireWriter } from '../../base/wire';
import { INITIAL_WINDOW } from '../receive-window';
import { MAX_PACKET, MESSAGE, MuxChannel, packet } from './mux-channel';

const MUX = { hello: 1, version: 4, proxy: 0x1000000f, proxyAccepted: 0x8000000f };
const MAX_FRAME = 256 * 1024;

export class Mux {
  private readonly channels = new Map<number, MuxChannel>();
  private readonly ready = deferred();
  private readonly ending = deferred<string>();
  private proxying = false;
  private nextId = 0;

  private constructor(private readonly socket: Socket) {
    const splitter = new FrameSplitter(MAX_FRAME, (slices) => this.receive(new WireReader(joined(slices))));
    let cause = 'ssh stopped';
    socket.on('data', (chunk) => {
      try {
        splitter.push(chunk);
      } catch (error) {
        socket.destroy(toError(error));
      }
    });
    socket.on('error', (error) => {
      cause = reason(error);
    });
    socket.on('close', () => {
      this.ready.reject(new LinkError(cause));
      this.ending.resolve(cause);
    });
    socket.write(new WireWriter().uint32(MUX.hello).uint32(MUX.version).frame());
    socket.write(new WireWriter().uint32(MUX.proxy).uint32(0).frame());
  }

  static async attach(path: string): Promise<Mux> {
    const mux = new Mux(connect(path));
    await mux.ready.promise;
    return mux;
  }

  get closed(): Promise<string> {
    return this.ending.promise;
  }

  async open(type: string, details: (message: WireWriter) => void = ignore): Promise<MuxChannel> {
    const id = this.nextId++ >>> 0;
    const channel = new MuxChannel(this.send, () => this.channels.delete(id));
    this.channels.set(id, channel);
    const message = packet(MESSAGE.open).bytes(type).uint32(id).uint32(INITIAL_WINDOW).uint32(MAX_PACKET);
    details(message);
    this.send(message);
    await channel.opened;
    return channel;
  }

  close(): void {
    this.socket.destroy();
  }

  private readonly send = (message: WireWriter, data?: Buffer): void => {
    if (!this.socket.writable) return;
    this.socket.cork();
    this.socket.write(message.frame(data?.length));
    if (data) this.socket.write(data);
    process.nextTick(() => this.socket.uncork());
  };

  private receive(message: WireReader): void {
    if (this.proxying) {
      message.byte();
      const type = message.byte();
      if (type > MESSAGE.open) this.channels.get(message.uint32())?.receive(type, message);
      return;
    }
    const type = message.uint32();
    if (type === MUX.hello) return;
    if (type !== MUX.proxyAccepted) throw new ProtocolError('ssh would not share its connection');
    this.proxying = true;
    this.ready.resolve();
  }
}
