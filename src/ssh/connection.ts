import type { Duplex } from 'node:stream';
import { deferred } from '../base/async';
import { type Endpoint, formatEndpoint } from '../base/endpoint';
import { LinkError, reason } from '../base/errors';
import type { Channel, TerminalSize } from './channel';
import { type Host, sessionVariables } from './config/host';
import type { Environment } from './environment';
import { RefusedError } from './errors';
import type { Prompter } from './prompter';

/** One attempt to connect: to whom, from where, who answers its questions, and how it is called off. */
export interface Attempt {
  host: Host;
  environment: Environment;
  prompter: Prompter;
  signal: AbortSignal;
}

export interface ConnectionInfo {
  transport: 'ssh2' | 'openssh';
  /** Why this transport. */
  reason: string;
  keyExchange?: string;
  cipher?: string;
  /** The host key had changed, and `StrictHostKeyChecking no` let it pass. */
  untrusted: boolean;
}

export interface Terminal extends TerminalSize {
  type: string;
}

export type Program = { kind: 'shell' } | { kind: 'exec' | 'subsystem'; name: string };

export interface SessionRequest {
  program: Program;
  terminal?: Terminal;
  variables: Record<string, string>;
  forwardAgent: boolean;
}

export interface RemoteListener {
  /** The port that the server chose, where port 0 was asked for. */
  port?: number;
  close(): void;
}

/** One login. Both transports extend this, and one contract test holds them to the same behaviour. */
export abstract class Connection {
  private readonly ending = deferred<LinkError>();
  private readonly waiting = new Set<(error: LinkError) => void>();
  private failure: LinkError | undefined;
  /** The quickest answer to a request so far, in milliseconds. */
  private roundTrip = Number.POSITIVE_INFINITY;

  constructor(
    readonly host: Host,
    protected readonly environment: Environment,
    readonly info: ConnectionInfo,
  ) {}

  /** Resolves, with the reason, when the link has ended for whatever cause. */
  get closed(): Promise<LinkError> {
    return this.ending.promise;
  }

  get isOpen(): boolean {
    return this.failure === undefined;
  }

  shell(terminal?: Terminal): Promise<Channel> {
    return this.session('start a shell', { kind: 'shell' }, terminal);
  }

  exec(command: string, terminal?: Terminal): Promise<Channel> {
    return this.session('run a command', { kind: 'exec', name: command }, terminal);
  }

  /** Runs a command for sshdeck's own purposes, which has no business with the user's agent. */
  execHelper(command: string): Promise<Channel> {
    return this.session('run a command', { kind: 'exec', name: command }, undefined, false);
  }

  subsystem(name: string, mayForwardAgent = false): Promise<Channel> {
    return this.session(`start ${name}`, { kind: 'subsystem', name }, undefined, mayForwardAgent);
  }

  /** Connects from the server to somewhere that it can reach. */
  async dial(target: Endpoint): Promise<Channel> {
    const channel = await this.request(`reach ${formatEndpoint(target)} from`, () => this.openDirect(target));
    channel.window.growWithUse();
    return channel;
  }

  /** Listens on the server. */
  listen(at: Endpoint, onStream: (stream: Duplex) => void): Promise<RemoteListener> {
    return this.request(`listen at ${formatEndpoint(at)} on`, () => this.openListener(at, onStream));
  }

  close(): void {
    this.end('it was closed from this side');
  }

  protected abstract openSession(request: SessionRequest): Promise<Channel>;
  protected abstract openDirect(target: Endpoint): Promise<Channel>;
  protected abstract openListener(at: Endpoint, onStream: (stream: Duplex) => void): Promise<RemoteListener>;
  protected abstract disconnect(): void;

  /** Fails everything that is under way, once. Transports call this when the link goes. */
  protected end(cause: string): void {
    if (this.failure) return;
    this.failure = new LinkError(`lost the connection to ${this.host.name}: ${cause}`);
    this.environment.log(`${this.host.name}: the connection ended: ${cause}`);
    for (const fail of this.waiting) fail(this.failure);
    this.waiting.clear();
    this.disconnect();
    this.ending.resolve(this.failure);
  }

  /** Ties a channel's life to the link's. */
  protected adopt(channel: Channel): Channel {
    const fail = (error: LinkError): void => channel.receiveClose(error);
    if (this.failure) fail(this.failure);
    channel.window.roundTrip = () => this.roundTrip;
    this.waiting.add(fail);
    return channel.once('close', () => this.waiting.delete(fail));
  }

  private async session(
    action: string,
    program: Program,
    terminal?: Terminal,
    mayForward = true,
  ): Promise<Channel> {
    const variables = sessionVariables(this.host, this.environment);
    const forwardAgent = mayForward && this.host.options.forwardAgent !== false && !this.info.untrusted;
    return this.request(`${action} on`, () =>
      this.openSession({ program, terminal, variables, forwardAgent }),
    );
  }

  private request<T>(action: string, send: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.failure) throw this.failure;
      this.waiting.add(reject);
      const sentAt = performance.now();
      const answered = (result: T): void => {
        this.roundTrip = Math.min(this.roundTrip, performance.now() - sentAt);
        resolve(result);
      };
      send()
        .then(answered, (error: unknown) =>
          reject(
            error instanceof LinkError
              ? error
              : new RefusedError(`${action} ${this.host.name}: ${reason(error)}`),
          ),
        )
        .finally(() => this.waiting.delete(reject));
    });
  }
}

/** The words for an SSH_MSG_CHANNEL_OPEN_FAILURE. */
export function openFailure(code: number | undefined, description: string): Error {
  const vague = description === '' || /^open failed$/i.test(description);
  if (!vague) return new Error(description.charAt(0).toLowerCase() + description.slice(1));
  return new Error(code === 1 ? 'the server does not allow it' : 'the server refused another channel');
}

/** A server gives no reason when it will not listen. */
export const listenFailure = (): Error =>
  new Error('the server refused; it may be in use, or forwarding may be off');
