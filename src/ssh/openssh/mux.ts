// A client for an ssh master's control socket. In proxy mode (PROTOCOL.mux, section 10) the socket carries
// plain RFC 4254 messages, which gives ptys, exit statuses and forwards without another ssh process or a
// native module.
import { connect, type Socket } from 'node:net';
import { deferred, withTimeout } from '../../base/async';
import { ignore, LinkError, reason, toError } from '../../base/errors';
import { corkUntilNextTick } from '../../net/cork';
import { FrameSplitter, joined } from '../../net/frames';
import { ProtocolError, WireReader, WireWriter } from '../../net/wire';
import { Multiplexer } from '../channels/multiplexer';

const MUX = { hello: 1, version: 4, proxy: 0x1000000f, proxyAccepted: 0x8000000f };
const MAX_FRAME_BYTES = 256 * 1024;
const ATTACH_SECONDS = 10;

export class Mux {
  readonly multiplexer = new Multiplexer((head, data) => this.send(head, data));
  /** Called whenever data arrives. */
  onHeard: () => void = ignore;
  private readonly ready = deferred();
  private readonly ending = deferred<string>();
  private proxying = false;

  private constructor(private readonly socket: Socket) {
    const splitter = new FrameSplitter(MAX_FRAME_BYTES, (slices) => this.receive(joined(slices)));
    let cause = 'ssh stopped';
    socket.on('data', (chunk) => {
      this.onHeard();
      try {
        splitter.push(chunk);
      } catch (error) {
        socket.destroy(toError(error));
      }
    });
    socket.on('error', (error) => {
      cause = reason(error);
      this.ready.reject(error);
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
    await withTimeout(ATTACH_SECONDS * 1000, mux.ready.promise, () => {
      mux.close();
      return new LinkError(`the ssh master at ${path} does not answer`);
    });
    return mux;
  }

  get closed(): Promise<string> {
    return this.ending.promise;
  }

  close(): void {
    this.socket.destroy();
  }

  private send(head: Buffer, data?: Buffer): void {
    if (!this.socket.writable) return;
    corkUntilNextTick(this.socket);
    // The first byte is the padding length, which is always 0 here.
    this.socket.write(new WireWriter().byte(0).raw(head).frame(data?.length));
    if (data) this.socket.write(data);
  }

  private receive(frame: Buffer): void {
    if (this.proxying) {
      this.multiplexer.receive(frame.subarray(1));
      return;
    }
    const type = new WireReader(frame).uint32();
    if (type === MUX.hello) return;
    if (type !== MUX.proxyAccepted) throw new ProtocolError('ssh would not share its connection');
    this.proxying = true;
    this.ready.resolve();
  }
}
