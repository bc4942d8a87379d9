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
const SILENCE = 'the server stopped answering';

/** An orderly close still delivers the data that is buffered. A reset discards it. */
export type Disconnection = 'orderly' | 'reset';

/**
 * One attempt to connect: the host, the local environment, who answers prompts, and the signal that cancels
 * it.
 */
export interface ConnectAttempt {
  host: Host;
  environment: Environment;
  prompter: Prompter;
  signal: AbortSignal;
}

export interface ConnectionInfo {
  transport: 'ssh2' | 'openssh' | 'ssh3';
  /** Why this transport was chosen. */
  reason: string;
  keyExchange?: string;
  cipher?: string;
  /** The host key had changed, and `StrictHostKeyChecking no` let it pass. */
  untrusted: boolean;
  /** The login used only a key, and was too quick for a person to have approved it. */
  wasUnattended?: boolean;
}

/**
 * Extra logins to the same host, which speed up transfers. `AddedLogins` implements and documents the
 * members.
 */
export interface MoreLogins {
  /** The ledgers of the host and of each jump host on the way to it. */
  readonly ledgers: LoginLedger[];
  room(isUserRequested: boolean, underWay: number): number;
  open(signal: AbortSignal, isUserRequested: boolean): Promise<Connection | undefined>;
  noteRefusal(cause: unknown): void;
  noteNoGain(): void;
}

/** Compression that can be turned on and off while the connection is in use. */
export interface CompressionSwitch {
  readonly isOn: boolean;
  /** False also if the server has refused compression. */
  readonly isAvailable: boolean;
  set(isOn: boolean): void;
}

export interface RemoteListener {
  /** The port that the server chose, where port 0 was asked for. */
  port?: number;
  close(): void;
}

/**
 * One logged-in connection. Each transport extends this class, and one contract test checks that the ssh2 and
 * OpenSSH transports behave alike.
 *
 * When sshdeck's own keep-alives go unanswered, the connection takes no new work, and channels that can
 * resume on another connection are failed. Shells, commands and forwarded connections cannot resume, so they
 * stay, as they would under ssh. The connection ends when the last of them closes.
 */
export abstract class Connection {
  /** Starts sshdeck's own commands, as opposed to those that the user wrote. */
  readonly commands: OwnCommands;
  /** Opens a session elsewhere when this connection is at the server's MaxSessions. Set by the pool. */
  overflow: ((request: SessionRequest, refusal: SessionsFull) => Promise<Channel>) | undefined;
  /** Present if more logins can be made without prompting the user. Set by the pool. */
  addedLogins: MoreLogins | undefined;
  /** Absent if the config sets Compression, or the transport cannot switch it. */
  compression: CompressionSwitch | undefined;
  /** Called each time the number of open channels drops to zero. */
  onIdle: (() => void) | undefined;
  hasGoneSilent = false;
  hasEnded = false;
  protected liveness: Liveness | undefined;
  /** The server has accepted a session on this connection. Only then is a refusal blamed on MaxSessions. */
  protected hasHadSession = false;
  private readonly closing = deferred<LinkError>();
  private readonly ending = deferred();
  private readonly requests = new Set<(error: LinkError) => void>();
  private readonly channels = new Map<Channel, { canResume: boolean }>();
  private readonly listeners = new Set<RemoteListener>();
  private failure: LinkError | undefined;
  /** Estimated from the quickest request so far. */
  private roundTripMilliseconds = Number.POSITIVE_INFINITY;

  constructor(
    readonly host: Host,
    protected readonly environment: Environment,
    readonly info: ConnectionInfo,
  ) {
    const memory = new CommandMemory(host, environment);
    this.commands = new OwnCommands(host.name, memory, (request) => this.session(request));
  }

  /** Resolves, with the reason, when the connection stops taking new work. Shells may still be open on it. */
  get closed(): Promise<LinkError> {
    return this.closing.promise;
  }

  /** Resolves when the transport is disconnected and all channels are closed. */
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

  /** Starts a session on this connection, without falling back to `overflow`. */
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
    // The last argument is the number of round trips to allow for: one opens the channel, and one starts its
    // program. A caller that sends the first message (`speaksFirst`) does not wait for the program to start.
    return this.request(`${action} on`, open, speaksFirst ? 1 : 2);
  }

  /** Opens a connection from the server to `target`, as `ssh -L` does. */
  async dial(target: Endpoint): Promise<Channel> {
    this.checkMayForward();
    const open = async (): Promise<Channel> => this.adopt(await this.openDirect(target));
    const channel = await this.request(`reach ${formatEndpoint(target)} from`, open);
    channel.window.growWithUse();
    return channel;
  }

  /** Prepares for many `dial` calls to one target. Only transports that need such preparation have this. */
  prepareDial?(target: Endpoint): Promise<void>;

  /** Listens on the server, as `ssh -R` does. */
  async listen(at: Endpoint, onStream: (stream: Duplex) => void): Promise<RemoteListener> {
    this.checkMayForward();
    return this.request(`listen at ${formatEndpoint(at)} on`, async () => {
      const inner = await this.openListener(at, onStream);
      const listener = {
        port: inner.port,
        close: () => {
          const wasOpen = this.listeners.delete(listener);
          if (wasOpen) inner.close();
        },
      };
      this.listeners.add(listener);
      if (this.failure) listener.close();
      return listener;
    });
  }

  /** Writes a line to the log that -v shows. */
  log(text: string): void {
    this.environment.log(`${this.host.name}: ${text}`);
  }

  checkMayForward(): void {
    if (this.info.untrusted)
      throw new HostKeyError(`the host key of ${this.host.name} has changed, so nothing is forwarded`);
  }

  /** Checks right away whether the server still answers, as it may not after this machine has slept. */
  probeNow(): void {
    this.liveness?.probeNow();
  }

  close(): void {
    this.end('it was closed from this side');
  }

  /**
   * Ends a connection that has stopped answering. Unsent data is discarded, so that it cannot be delivered
   * late.
   */
  drop(): void {
    this.end(SILENCE, 'reset');
  }

  protected abstract openSession(setup: SessionSetup): Promise<Channel>;
  protected abstract openDirect(target: Endpoint): Promise<Channel>;
  protected abstract openListener(at: Endpoint, onStream: (stream: Duplex) => void): Promise<RemoteListener>;
  protected abstract disconnect(how: Disconnection): void;

  /**
   * Starts the keep-alives. The transport must then call `liveness.heard()` whenever anything arrives.
   * `sshKeepsAlive` means that the system's ssh handles the config's ServerAliveInterval, so when that is set
   * we send no periodic keep-alives of our own.
   */
  protected keepAlive(probe: (count: number) => void, { sshKeepsAlive = false } = {}): void {
    const { serverAliveInterval: seconds, serverAliveCountMax } = this.host.options;
    if (seconds === 0) return;
    const milliseconds = Math.min((seconds ?? this.environment.keepAliveSeconds) * 1000, 2 ** 31 - 1);
    this.liveness = new Liveness({
      intervalMilliseconds: seconds && sshKeepsAlive ? undefined : milliseconds,
      countMax: seconds ? serverAliveCountMax : DEFAULT_COUNT_MAX,
      probe,
      onSilent: (wasUrgent) => (seconds && !wasUrgent ? this.drop() : this.markSilence(true)),
      onAnswering: () => this.markSilence(false),
    });
  }

  /**
   * Fails all pending requests and open channels. Transports call this when the connection is lost. Later
   * calls do nothing.
   */
  protected end(cause: string, how: Disconnection = 'orderly'): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    this.liveness?.stop();
    this.environment.log(`${this.host.name}: the connection ended: ${cause}`);
    const failure = this.refuseWork(cause);
    for (const channel of this.channels.keys()) channel.receiveClose(failure);
    this.disconnect(how);
    this.ending.resolve();
  }

  /** Tracks a channel, so that it is closed when the connection ends. */
  protected adopt(channel: Channel, canResume = false): Channel {
    if (this.hasEnded) return channel.destroy(this.failure);
    channel.window.roundTripMilliseconds = () => this.roundTripMilliseconds;
    if (channel.closed) return channel;
    this.channels.set(channel, { canResume });
    return channel.once('close', () => {
      this.channels.delete(channel);
      if (this.channels.size > 0) return;
      if (this.failure) this.drop();
      else this.onIdle?.();
    });
  }

  private refuseWork(cause: string): LinkError {
    const failure = new LinkError(`lost the connection to ${this.host.name}: ${cause}`);
    this.failure ??= failure;
    for (const fail of this.requests) fail(failure);
    this.requests.clear();
    // Close the remote forwards. If this connection recovered, they would hold the server's ports that its
    // replacement needs.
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
    if (this.channels.size === 0) this.drop();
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
        // If the connection has failed meanwhile, the request has been rejected and the caller will never get
        // this channel, so close it here.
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

/** The protocol gives no reason for a refused remote forward, so the message lists the likely ones. */
export const listenFailure = (): Error =>
  new Error('the server refused; it may be in use, or forwarding may be off');
