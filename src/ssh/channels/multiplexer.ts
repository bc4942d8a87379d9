// The client side of the SSH connection protocol (RFC 4254). The ssh2 and OpenSSH transports both carry these
// messages.
import { type Deferred, deferred } from '../../base/async';
import { ignore } from '../../base/errors';
import type { Endpoint } from '../../net/endpoint';
import { WireReader, type WireWriter } from '../../net/wire';
import type { Channel, SessionSetup } from './channel';
import { INITIAL_WINDOW_BYTES } from './receive-window';
import { MAX_PACKET_BYTES, MESSAGE, packet, type Transmit, WireChannel } from './wire-channel';

const KEEP_ALIVE = 'keepalive@openssh.com';
const PROHIBITED = 1;
/**
 * Beyond this many channels, those that the server opens are refused, so that it cannot exhaust our memory.
 */
const MAX_CHANNELS = 20_000;

/**
 * Sessions are retried because dropbear 2022.82 to 2024.85 closes a session whose program has not started yet
 * whenever another session's program ends.
 */
const SESSION_TRIES = 8;

type Details = (message: WireWriter) => void;

/**
 * Decides on a channel that the server wants to open. Returns the function to give the channel to, or
 * undefined to refuse it.
 */
export type Acceptor = (type: string, details: WireReader) => ((channel: Channel) => void) | undefined;

export class Multiplexer {
  private readonly channels = new Map<number, WireChannel>();
  private readonly replies: Deferred<WireReader | undefined>[] = [];
  private nextId = 0;

  constructor(
    private readonly transmit: Transmit,
    private readonly accept: Acceptor = ignore,
    /**
     * Whether data may be sent before the server confirms that a program has started. This needs a server,
     * such as OpenSSH, that buffers the data and discards it if the start is refused.
     */
    private readonly takesEarlyData = false,
  ) {}

  /**
   * `onOpen` is called once the channel is open, before its program is requested. Rejects with `OpenRefused`
   * if the server refuses the channel.
   */
  async openSession(setup: SessionSetup, onOpen: () => void, triesLeft = SESSION_TRIES): Promise<Channel> {
    const { program, terminal, variables, forwardAgent, mayRepeat, lateRefusal } = setup;
    const channel = await this.open('session');
    onOpen();
    if (forwardAgent) channel.notify('auth-agent-req@openssh.com');
    for (const [name, value] of Object.entries(variables))
      channel.notify('env', (message) => message.bytes(name).bytes(value));
    const answers = Promise.all([
      !terminal ||
        channel.ask('pty-req', (message) =>
          message
            .bytes(terminal.type)
            .uint32(terminal.columns)
            .uint32(terminal.rows)
            .uint64(0)
            .bytes(terminal.modes),
        ),
      channel.ask(program.kind, (message) => {
        if (program.kind !== 'shell') message.bytes(program.name);
      }),
    ]);
    if (lateRefusal && this.takesEarlyData) {
      void answers.then(([, started]) => {
        if (!started) channel.stream.destroy(lateRefusal(new Error('the server refused')));
      });
      return channel.stream;
    }
    const [hasTerminal, started] = await answers;
    if (hasTerminal && started) return channel.stream;
    const { wasDropped } = channel;
    channel.stream.destroy();
    if (wasDropped && mayRepeat && triesLeft > 1) return this.openSession(setup, onOpen, triesLeft - 1);
    if (wasDropped) throw new Error('the server closed the session without an answer, so it may have run');
    throw new Error(hasTerminal ? 'the server refused' : 'the server refused a terminal');
  }

  async openDirect(target: Endpoint): Promise<Channel> {
    const channel = await ('path' in target
      ? this.open('direct-streamlocal@openssh.com', (message) =>
          message.bytes(target.path).bytes('').uint32(0),
        )
      : this.open('direct-tcpip', (message) =>
          message.bytes(target.host).uint32(target.port).bytes('127.0.0.1').uint32(65535),
        ));
    return channel.stream;
  }

  /** Sends a global request. Resolves to the reply's payload, or to undefined if the server refuses. */
  request(name: string, details: Details = ignore): Promise<WireReader | undefined> {
    const reply = deferred<WireReader | undefined>();
    this.replies.push(reply);
    this.notify(name, details, true);
    return reply.promise;
  }

  notify(name: string, details: Details, wantReply = false): void {
    const message = packet(MESSAGE.globalRequest).bytes(name).byte(Number(wantReply));
    details(message);
    this.transmit(message.finish());
  }

  /**
   * Sends a keep-alive request. Some servers ignore those, so if a request is still unanswered, this opens a
   * channel of an unknown type instead, which every server refuses.
   */
  keepAlive(): Promise<unknown> {
    const unanswered = [...this.replies];
    if (unanswered.length === 0) return this.request(KEEP_ALIVE);
    return this.probe(KEEP_ALIVE).then(() => {
      // A server answers in order, and it has answered the later probe, so it has ignored the earlier
      // requests. Drop them, or they would be matched with the replies to later requests.
      while (this.replies[0] && unanswered.includes(this.replies[0]))
        this.replies.shift()?.resolve(undefined);
    });
  }

  /** Sends a keep-alive request on any open channel. Returns false if there is none. */
  keepChannelAlive(): boolean {
    const channel = [...this.channels.values()].find(({ isOpen }) => isOpen);
    void channel?.ask(KEEP_ALIVE);
    return channel !== undefined;
  }

  /** Opens a channel only to get an answer from the server. Resolves to whether the server allowed it. */
  probe(type = KEEP_ALIVE): Promise<boolean> {
    return this.open(type).then(
      ({ stream }) => {
        stream.destroy();
        return true;
      },
      () => false,
    );
  }

  receive(payload: Buffer): void {
    const message = new WireReader(payload);
    const type = message.byte();
    if (type > MESSAGE.open) {
      this.channels.get(message.uint32())?.receive(type, message);
    } else if (type === MESSAGE.open) {
      this.receiveOpen(message.text(), message);
    } else if (type === MESSAGE.globalRequest) {
      message.bytes();
      if (message.byte() !== 0) this.transmit(packet(MESSAGE.requestFailure).finish());
    } else {
      this.replies.shift()?.resolve(type === MESSAGE.requestSuccess ? message : undefined);
    }
  }

  private add(): { id: number; channel: WireChannel } {
    const id = this.nextId++ >>> 0;
    const channel = new WireChannel(this.transmit, () => this.channels.delete(id));
    this.channels.set(id, channel);
    return { id, channel };
  }

  private async open(type: string, details: Details = ignore): Promise<WireChannel> {
    const { id, channel } = this.add();
    const message = packet(MESSAGE.open)
      .bytes(type)
      .uint32(id)
      .uint32(INITIAL_WINDOW_BYTES)
      .uint32(MAX_PACKET_BYTES);
    details(message);
    this.transmit(message.finish());
    await channel.opened;
    return channel;
  }

  private receiveOpen(type: string, message: WireReader): void {
    // The server's id, window and packet size, which are laid out as in a confirmation.
    const peer = message.raw(12);
    const take = this.channels.size < MAX_CHANNELS ? this.accept(type, message) : undefined;
    const answer = packet(take ? MESSAGE.openConfirmation : MESSAGE.openFailure).raw(peer.subarray(0, 4));
    if (!take) {
      this.transmit(answer.uint32(PROHIBITED).bytes('').bytes('').finish());
      return;
    }
    const { id, channel } = this.add();
    channel.receive(MESSAGE.openConfirmation, new WireReader(peer));
    this.transmit(answer.uint32(id).uint32(INITIAL_WINDOW_BYTES).uint32(MAX_PACKET_BYTES).finish());
    take(channel.stream);
  }
}
