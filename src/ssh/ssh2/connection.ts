import type { Duplex } from 'node:stream';
import type { Client } from 'ssh2';
import { reason } from '../../base/errors';
import { type Endpoint, formatEndpoint } from '../../net/endpoint';
import { abortStream, splice } from '../../net/splice';
import type { WireReader, WireWriter } from '../../net/wire';
import type { Channel, SessionSetup } from '../channels/channel';
import { Multiplexer } from '../channels/multiplexer';
import {
  type ConnectAttempt,
  Connection,
  type ConnectionInfo,
  type Disconnection,
  listenFailure,
  type RemoteListener,
} from '../connection';
import { Agent, agentToForward } from '../keys/agent';
import { RekeyedCompression } from './compression';

/** How long the disconnect message may take to be sent before the stream is destroyed anyway. */
const DISCONNECT_MILLISECONDS = 500;

export class Ssh2Connection extends Connection {
  private readonly multiplexer: Multiplexer;
  private readonly forwards = new Map<string, (stream: Duplex) => void>();
  /** The agent's socket, once any session has asked for agent forwarding. */
  private forwardedAgent: string | undefined;

  /**
   * Must be constructed in the same tick in which the login succeeds, since the next message may be for the
   * multiplexer.
   */
  constructor(
    private readonly client: Client,
    private readonly stream: Duplex,
    { host, environment }: ConnectAttempt,
    info: ConnectionInfo,
    isOpenSsh: boolean,
  ) {
    super(host, environment, info);
    const send = client.takeChannels((payload) => this.multiplexer.receive(payload));
    this.multiplexer = new Multiplexer(send, (type, details) => this.accept(type, details), isOpenSsh);
    client.on('error', (error) => this.end(reason(error)));
    client.on('end', () => this.end('the server hung up')).on('close', () => this.end('the server hung up'));
    if (isOpenSsh && !host.origins.has('compression'))
      this.compression = new RekeyedCompression(client, (text) => this.log(text));
    this.keepAlive(() => void this.multiplexer.keepAlive());
    stream.on('data', () => this.liveness?.heard());
  }

  protected override openSession(setup: SessionSetup): Promise<Channel> {
    const socket = setup.forwardAgent
      ? agentToForward(this.host.options, this.environment.variables)
      : undefined;
    this.forwardedAgent = socket ?? this.forwardedAgent;
    return this.multiplexer.openSession({ ...setup, forwardAgent: socket !== undefined }, () => {
      this.hasHadSession = true;
    });
  }

  protected override openDirect(target: Endpoint): Promise<Channel> {
    return this.multiplexer.openDirect(target);
  }

  protected override async openListener(
    at: Endpoint,
    onStream: (stream: Duplex) => void,
  ): Promise<RemoteListener> {
    const name = 'path' in at ? 'streamlocal-forward@openssh.com' : 'tcpip-forward';
    const writeEndpoint = (end: Endpoint) => (message: WireWriter) =>
      'path' in end ? message.bytes(end.path) : message.bytes(end.host).uint32(end.port);
    const answer = await this.multiplexer.request(name, writeEndpoint(at));
    if (!answer) throw listenFailure();
    const bound = 'path' in at ? at : { ...at, port: at.port || answer.uint32() };
    this.forwards.set(formatEndpoint(bound), onStream);
    const close = (): void => {
      this.forwards.delete(formatEndpoint(bound));
      if (!this.hasEnded) this.multiplexer.notify(`cancel-${name}`, writeEndpoint(bound));
    };
    return { port: 'port' in bound ? bound.port : undefined, close };
  }

  protected override disconnect(how: Disconnection): void {
    // Reset the connection. After an orderly close, the kernel would keep trying to deliver buffered data,
    // long after the work was redone on another connection.
    if (how === 'reset') {
      abortStream(this.stream);
      return;
    }
    try {
      this.client.end();
    } catch {
      // The connection has already gone.
    }
    const timer = setTimeout(() => this.stream.destroy(), DISCONNECT_MILLISECONDS).unref();
    this.stream.once('finish', () => this.stream.destroy()).once('close', () => clearTimeout(timer));
  }

  /** Accepts only the channels that we asked for: agent forwarding, and our own remote forwards. */
  private accept(type: string, details: WireReader): ((channel: Channel) => void) | undefined {
    const socket = this.forwardedAgent;
    if (type === 'auth-agent@openssh.com' && socket) return (channel) => this.forwardAgent(channel, socket);
    let at: Endpoint | undefined;
    if (type === 'forwarded-tcpip') at = { host: details.text(), port: details.uint32() };
    else if (type === 'forwarded-streamlocal@openssh.com') at = { path: details.text() };
    const onStream = at ? this.forwards.get(formatEndpoint(at)) : undefined;
    if (!onStream) return undefined;
    return (channel) => {
      this.adopt(channel).window.growWithUse();
      // Deferred, because an exception while a message is being handled would end the whole connection.
      queueMicrotask(() => onStream(channel));
    };
  }

  /**
   * Binds the agent connection to this session first, so that the agent knows where it is forwarded to before
   * the server can use it.
   */
  private forwardAgent(channel: Channel, socket: string): void {
    this.adopt(channel);
    Agent.boundTo(socket, this.client.session, 'forwarding').then(
      (agent) => splice(channel, agent.detach()),
      () => channel.destroy(),
    );
  }
}
