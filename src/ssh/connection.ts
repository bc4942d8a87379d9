import type { Duplex } from 'node:stream';
import { deferred } from '../base/async';
import { LinkError, reason } from '../base/errors';
import { type Endpoint, formatEndpoint } from '../net/endpoint';
import { Channel, type SessionSetup, type Terminal } from './channels/channel';
import { OpenRefused } from './channels/wire-channel';
import { CommandMemory } from './command-memory';
import { type Host, sessionVariables } from './config/host';
import type { Environment } from './environment';
import { HostKeyError, RefusedError, SessionsFull } from './errors';
import { Liveness } from './liveness';
import type { LoginLedger } from './login-ledger';
import { OwnCommands } from './own-commands';
import type { Prompter } from './prompter';
import type { SessionRequest, WhenFull } from './session-request';
import { terminalModes } from './terminal-modes';

const DEFAULT_COUNT_MAX = 3;
export const SILENCE = 'the server stopped answering';

/** One attempt to connect: to whom, from where, who answers its questions, and how it is called off. */
export interface Attempt {
  host: Host;
  environment: Environment;
  prompter: Prompter;
  signal: AbortSignal;
}

export interface ConnectionInfo {
  transport: 'ssh2' | 'openssh' | 'ssh3';
  /** Why this transport. */
  reason: string;
  keyExchange?: string;
  cipher?: string;
  /** The host key had changed, and `StrictHostKeyChecking no` let it pass. */
  untrusted: boolean;
  /** It got in with a key alone, and too quickly for anyone to have approved that. */
  wasUnattended?: boolean;
}

/** More logins to the same host, which only add speed. `AddedLogins` has the rules. */
export interface MoreLogins {
  /** Of the host, and of each jump host on the way. */
  readonly ledgers: LoginLedger[];
  room(isInsisted: boolean, underWay: number): number;
  open(signal: AbortSignal, isInsisted: boolean): Promise<Connection | undefined>;
  noteRefusal(cause: unknown): void;
  noteNoGain(): void;
}

/** Compression that can be turned on and off while the connection is in use. */
export interface CompressionSwitch {
  readonly isOn: boolean;
  /** False also where the server has turned it down. */
  readonly isAvailable: boolean;
  set(isOn: boolean): void;
}

export interface RemoteListener {
  /** The port that the server chose, where port 0 was asked for. */
  port?: number;
  close(): void;
}

/**
 * One login. Each transport extends this. One contract test holds the two for SSH to the same behaviour.
 *
 * A link that goes silent under sshdeck's own keep-alive is closed to new work and to all that can resume. Shells,
 * commands and forwarded connections cannot, so they stay on it, as they would under ssh, until the last has ended.
 */
export abstract class Connection {
  /** For every command that the user did not write. */
  readonly commands: OwnCommands;
  /** Takes a session that the server has no room for. The pool sets it. */
  overflow: ((request: SessionRequest, refusal: SessionsFull) => Promise<Channel>) | undefined;
  /** Present if more logins like this one would trouble nobody. The pool sets it. */
  addedLogins: MoreLogins | undefined;
  /** Absent where the config decides, or the transport cannot do it. */
  compression: CompressionSwitch | undefined;
  /** Called whenever its last channel has closed. */
  onIdle: (() => void) | undefined;
  hasGoneSilent = false;
  hasEnded = false;
  protected liveness: Liveness | undefined;
  /** Only then does a refused session show that the server limits their number. */
  protected hasHadSession = false;
  private readonly closing = deferred<LinkError>();
  private readonly ending = deferred();
  private readonly requests = new Set<(error: LinkError) => void>();
  private readonly channels = new Map<Channel, { canResume: boolean }>();
  private readonly listeners = new Set<RemoteListener>();
  private failure: LinkError | undefined;
  /** As the quickest request so far has shown it. */
  private roundTripMilliseconds = Number.POSITIVE_INFINITY;

  constructor(
    readonly host: Host,
    protected readonly environment: Environment,
    readonly info: ConnectionInfo,
  ) {
    const memory = new CommandMemory(host, environment);
    this.commands = new OwnCommands(host.name, memory, (request) => this.session(request));
  }

  /** Resolves, with the reason, when the link takes no more work. */
  get closed(): Promise<LinkError> {
    return this.closing.promise;
  }

  /** Resolves when nothing at all is left of it. */
  get ended(): Promise<void> {
    return this.ending.promise;
  }

  get isOpen(): boolean {
    return this.failure === undefined;
  }

  get isIdle(): boolean {
    return this.channels.size + this.requests.size === 0;
  }

  shell(terminal?: Terminal): Promise<Channel> {
    return this.session({
      action: 'start a shell',
      program: { kind: 'shell' },
      terminal,
      mayForwardAgent: true,
      whenFull: 'log-in',
    });
  }

  exec(name: string | Buffer, terminal?: Terminal): Promise<Channel> {
    return this.session({
      action: 'run a command',
      program: { kind: 'exec', name },
      terminal,
      mayForwardAgent: true,
      whenFull: 'log-in',
    });
  }

  /** Runs the SFTP server that the user has named by its path. */
  execServer(path: string, whenFull: WhenFull = 'log-in'): Promise<Channel> {
    return this.session({
      action: `start ${path}`,
      program: { kind: 'exec', name: path },
      whenFull,
      speaksFirst: true,
      canResume: true,
    });
  }

  subsystem(
    name: string,
    mayForwardAgent = false,
    whenFull: WhenFull = 'log-in',
    speaksFirst = false,
  ): Promise<Channel> {
    return this.session({
      action: `start ${name}`,
      program: { kind: 'subsystem', name },
      mayForwardAgent,
      whenFull,
      speaksFirst,
      canResume: true,
    });
  }

  /** Starts a session on this very login. */
  async startSession({
    action,
    program,
    terminal,
    mayForwardAgent,
    canResume,
    speaksFirst,
  }: SessionRequest): Promise<Channel> {
    const type = this.host.options.setEnv.get('TERM');
    const setup: SessionSetup = {
      program,
      terminal: terminal && { ...terminal, type: type ?? terminal.type, modes: await terminalModes() },
      variables: sessionVariables(this.host, this.environment),
      forwardAgent: !!mayForwardAgent && this.host.options.forwardAgent !== false && !this.info.untrusted,
      mayRepeat: canResume || program.kind !== 'exec',
      lateRefusal: speaksFirst ? (cause) => this.refusal(`${action} on`, cause) : undefined,
    };
    this.environment.log(`${this.host.name}: opening a session to ${action}`);
    const open = async (): Promise<Channel> => {
      try {
        return this.adopt(await this.openSession(setup), canResume);
      } catch (error) {
        if (!(error instanceof OpenRefused && this.hasHadSession)) throw error;
        throw new SessionsFull(`${action} on ${this.host.name}: ${error.message}`);
      }
    };
    // The channel is opened, and then its program is started.
    return this.request(`${action} on`, open, speaksFirst ? 1 : 2);
  }

  /** Connects from the server to somewhere that it can reach. */
  async dial(target: Endpoint): Promise<Channel> {
    this.checkMayForward();
    const open = async (): Promise<Channel> => this.adopt(await this.openDirect(target));
    const channel = await this.request(`reach ${formatEndpoint(target)} from`, open);
    channel.window.growWithUse();
    return channel;
  }

  /** Gets ready for many dials of one target, on a transport that has to. */
  prepareDial?(target: Endpoint): Promise<void>;

  /** Listens on the server. */
  async listen(at: Endpoint, onStream: (stream: Duplex) => void): Promise<RemoteListener> {
    this.checkMayForward();
    return this.request(`listen at ${formatEndpoint(at)} on`, async () => {
      const inner = await this.openListener(at, onStream);
      const listener = {
        port: inner.port,
        close: () => void (this.listeners.delete(listener) && inner.close()),
      };
      this.listeners.add(listener);
      if (this.failure) listener.close();
      return listener;
    });
  }

  /** For -v. */
  log(text: string): void {
    this.environment.log(`${this.host.name}: ${text}`);
  }

  checkMayForward(): void {
    if (this.info.untrusted)
      throw new HostKeyError(`the host key of ${this.host.name} has changed, so nothing is forwarded`);
  }

  /** Finds out at once whether the link has gone silent, as it may have after a sleep. */
  probeNow(): void {
    this.liveness?.probeNow();
  }

  close(): void {
    this.end('it was closed from this side');
  }

  /** For one that has gone silent. What it has yet to send is thrown away, and never delivered late. */
  drop(): void {
    this.end(SILENCE);
  }

  protected abstract openSession(setup: SessionSetup): Promise<Channel>;
  protected abstract openDirect(target: Endpoint): Promise<Channel>;
  protected abstract openListener(at: Endpoint, onStream: (stream: Duplex) => void): Promise<RemoteListener>;
  protected abstract disconnect(cause: string): void;

  /** The transport then tells `liveness` of all that it hears. With `sshKeepsAlive`, an interval in the config is ssh's job. */
  protected keepAlive(probe: (count: number) => void, { sshKeepsAlive = false } = {}): void {
    const { serverAliveInterval: seconds, serverAliveCountMax } = this.host.options;
    if (seconds === 0) return;
    const milliseconds = Math.min((seconds ?? this.environment.keepAliveSeconds) * 1000, 2 ** 31 - 1);
    this.liveness = new Liveness({
      intervalMilliseconds: seconds && sshKeepsAlive ? undefined : milliseconds,
      countMax: seconds ? serverAliveCountMax : DEFAULT_COUNT_MAX,
      probe,
      onSilent: (wasUrgent) => (seconds && !wasUrgent ? this.end(SILENCE) : this.markSilence(true)),
      onAnswering: () => this.markSilence(false),
    });
  }

  /** Fails everything that is under way, once. Transports call this when the link goes. */
  protected end(cause: string): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    this.liveness?.stop();
    this.environment.log(`${this.host.name}: the connection ended: ${cause}`);
    const failure = this.refuseWork(cause);
    for (const channel of this.channels.keys()) channel.receiveClose(failure);
    this.disconnect(cause);
    this.ending.resolve();
  }

  /** Ties a channel's life to the link's. */
  protected adopt(channel: Channel, canResume = false): Channel {
    if (this.hasEnded) return channel.destroy(this.failure);
    channel.window.roundTripMilliseconds = () => this.roundTripMilliseconds;
    if (channel.closed) return channel;
    this.channels.set(channel, { canResume });
    return channel.once('close', () => {
      this.channels.delete(channel);
      if (this.channels.size > 0) return;
      if (this.failure) this.end(SILENCE);
      else this.onIdle?.();
    });
  }

  private refuseWork(cause: string): LinkError {
    const failure = new LinkError(`lost the connection to ${this.host.name}: ${cause}`);
    this.failure ??= failure;
    for (const fail of this.requests) fail(failure);
    this.requests.clear();
    // If the link comes back, these would keep their ports from the link that has replaced it.
    for (const listener of this.listeners) listener.close();
    this.closing.resolve(failure);
    return failure;
  }

  private markSilence(isSilent: boolean): void {
    this.environment.log(`${this.host.name}: ${isSilent ? SILENCE : 'the server answers again'}`);
    this.hasGoneSilent = true;
    const failure = this.failure ?? this.refuseWork(SILENCE);
    for (const [channel, { canResume }] of this.channels) {
      if (canResume) channel.destroy(failure);
      else channel.emit('silence', isSilent);
    }
    if (this.channels.size === 0) this.end(SILENCE);
  }

  private session(request: SessionRequest): Promise<Channel> {
    return this.startSession(request).catch((error: unknown) => {
      if (error instanceof SessionsFull && this.overflow && request.whenFull !== 'fail')
        return this.overflow(request, error);
      throw error;
    });
  }

  private refusal(action: string, cause: unknown): RefusedError {
    return new RefusedError(`${action} ${this.host.name}: ${reason(cause)}`);
  }

  private request<T>(action: string, send: () => Promise<T>, roundTrips = 1): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.failure) throw this.failure;
      this.requests.add(reject);
      const sentAt = performance.now();
      const answered = (result: T): void => {
        // Nobody is waiting for it any more.
        if (this.failure && result instanceof Channel) result.destroy();
        this.roundTripMilliseconds = Math.min(
          this.roundTripMilliseconds,
          (performance.now() - sentAt) / roundTrips,
        );
        resolve(result);
      };
      const refused = (error: unknown): void => {
        const isExplained = error instanceof LinkError || error instanceof RefusedError;
        reject(isExplained ? error : this.refusal(action, error));
      };
      send()
        .then(answered, refused)
        .finally(() => this.requests.delete(reject));
    });
  }
}

/** A server gives no reason when it will not listen. */
export const listenFailure = (): Error =>
  new Error('the server refused; it may be in use, or forwarding may be off');
