import { abortable, Canceller, deferred, withTimeout } from '../base/async';
import { Cancelled, Failure, ignore, LinkError, reason } from '../base/errors';
import type { Endpoint } from '../net/endpoint';
import type { Channel } from '../ssh/channels/channel';
import type { Connection } from '../ssh/connection';
import type { Environment } from '../ssh/environment';
import { IgnoresCommands, RefusedError } from '../ssh/errors';
import type { Link } from '../ssh/pool';
import type { Prompter } from '../ssh/prompter';
import { forwarderFor } from './modes';
import type { Ending, Forwarder, TunnelHost } from './modes/forwarder';
import { describeRoute, type SavedTunnel } from './saved';
import type { TunnelState, TunnelStatus } from './status';
import { Traffic } from './traffic';

const KNOCK_MILLISECONDS = 1000;
/** How long a client's connection waits while the SSH connection is down. */
const LINK_WAIT_SECONDS = 10;
/** An SSH connection that ends sooner than this, having carried nothing, does not reset the backoff. */
const FLAP_MILLISECONDS = 2000;

/** The login needed an answer, and no user was attached to give it. */
export class Unattended extends Cancelled {}

/** Another process, or a new definition of the tunnel, is taking over. */
class HandedOver extends Cancelled {}

/**
 * Whether an error is worth a retry. A refusal after a lost connection usually means that the dead connection
 * still holds our port on the server. `IgnoresCommands` is excluded, since each retry would start the
 * server's forced command again.
 */
const isTransient = (error: unknown): boolean =>
  error instanceof LinkError || (error instanceof RefusedError && !(error instanceof IgnoresCommands));

export interface TunnelSetting {
  link: Link;
  environment: Environment;
  prompter: Prompter;
  log(line: string): void;
  changed(): void;
  /** Keep trying even if the host cannot be reached at the start, as at boot. */
  persistent?: boolean;
  /**
   * The tunnel runs outside the daemon, where no later `tunnel up` can restart it. So it must fail instead of
   * entering the `waiting` state.
   */
  isForeground?: boolean;
}

/** A tunnel from its start until it is stopped, across any number of reconnections. */
export class RunningTunnel implements TunnelHost {
  readonly traffic: Traffic;
  readonly ended: Promise<void>;
  private readonly stopping = new Canceller();
  private state: Pick<TunnelStatus, 'state' | 'since' | 'retryAt' | 'error' | 'isFailing'> = {
    state: 'connecting',
  };
  private current: Connection | undefined;
  private hasBeenUp = false;
  /** Errors after this is set are side effects of closing, and must not replace the original cause. */
  private isClosing = false;
  private nextLink = deferred<Connection>();
  private outcome = deferred();
  private restarted = deferred();
  private interruption = deferred<unknown>();
  private lastLoggedAt = 0;
  private lastFailedAt = 0;

  constructor(
    readonly tunnel: SavedTunnel,
    private readonly setting: TunnelSetting,
  ) {
    this.traffic = new Traffic(setting.changed);
    // Only prevents an unhandled rejection when nobody has called `whenUp`.
    this.outcome.promise.catch(ignore);
    this.ended = this.run();
  }

  get environment(): Environment {
    return this.setting.environment;
  }

  get prompter(): Prompter {
    return this.setting.prompter;
  }

  get signal(): AbortSignal {
    return this.stopping.signal;
  }

  get status(): TunnelStatus {
    const { open: connections, sent, received, history } = this.traffic;
    return { tunnel: this.tunnel, ...this.state, connections, sent, received, history };
  }

  /**
   * Resolves once the tunnel is up. If it is between attempts, the next one starts now. Rejects if that
   * attempt fails, unless `waits` is set and the error is transient.
   */
  async whenUp(waits = false): Promise<void> {
    this.setting.persistent ||= waits;
    if (this.state.state === 'up') return;
    this.restarted.resolve();
    this.setting.link.reconnector.resetBackoff();
    for (;;) {
      try {
        return await abortable(this.outcome.promise, this.signal);
      } catch (error) {
        if (!waits || this.signal.aborted || !isTransient(error)) throw error;
      }
    }
  }

  /** A `cause` that is not a `Cancelled` leaves the tunnel in the `failed` state. */
  stop(cause: Error = new Cancelled('it was stopped')): Promise<void> {
    this.stopping.abort(cause);
    return this.ended;
  }

  /** Releases the tunnel's port, firewall rules or mount, and lets its open connections finish. */
  handOver(): Promise<void> {
    this.stopping.abort(new HandedOver('it was started afresh'));
    return this.ended;
  }

  fail(error: unknown): void {
    if (!this.isClosing) this.stopping.abort(error);
  }

  reattach(cause: unknown): void {
    this.interruption.resolve(cause);
  }

  retrySoon(): void {
    this.setting.link.reconnector.retrySoon();
  }

  keepRetrying(): () => void {
    const timer = setInterval(() => this.retrySoon(), KNOCK_MILLISECONDS);
    this.retrySoon();
    return () => clearInterval(timer);
  }

  async connection(): Promise<Connection> {
    if (this.current?.isOpen) return this.current;
    const late = (): Error =>
      new Failure(`a connection gave up after ${LINK_WAIT_SECONDS} seconds without the link`);
    return withTimeout(LINK_WAIT_SECONDS * 1000, this.nextLink.promise, late).finally(this.keepRetrying());
  }

  async dial(target: Endpoint): Promise<Channel> {
    try {
      return await (await this.connection()).dial(target);
    } catch (error) {
      // Retry once, since the SSH connection may have been dead without our knowing.
      if (!(error instanceof LinkError)) throw error;
      return (await this.connection()).dial(target);
    }
  }

  reportFailure(error: unknown): void {
    this.lastFailedAt = performance.now();
    this.state.error = reason(error);
    this.state.isFailing = this.state.state === 'up';
    this.setting.changed();
    // Log at most once a second, or a busy client of a dead target would fill the log.
    if (Date.now() - this.lastLoggedAt < 1000) return;
    this.setting.log(this.state.error);
    this.lastLoggedAt = Date.now();
  }

  reportSuccess(beganAt = performance.now()): void {
    if (beganAt > this.lastFailedAt) this.state.isFailing = false;
  }

  private async run(): Promise<void> {
    let forwarder: Forwarder | undefined;
    let cause: unknown;
    try {
      forwarder = await forwarderFor(this.tunnel, this);
      await forwarder.open?.();
      await this.keepUp(forwarder);
    } catch (error) {
      cause = this.signal.aborted ? this.signal.reason : error;
    }
    this.isClosing = true;
    let ending: Ending = 'failed';
    if (cause instanceof HandedOver) ending = 'handed over';
    else if (cause instanceof Cancelled) ending = 'stopped';
    await Promise.resolve(forwarder?.close(ending)).catch((error: unknown) => this.reportFailure(error));
    if (ending !== 'handed over') this.traffic.closeAll();
    void this.traffic.drained.then(() => this.setting.link.release());
    if (ending === 'failed') this.enter('failed', `failed: ${reason(cause)}`, { error: reason(cause) });
    else this.enter('down', ending);
    this.stopping.abort(cause);
  }

  private async keepUp(forwarder: Forwarder): Promise<never> {
    const attempt = (): Promise<Connection> => this.attach(forwarder);
    for (let next = attempt; ; ) {
      let loss: { cause: unknown; wasUseful: boolean };
      try {
        loss = await this.serve(await next());
      } catch (error) {
        const isRetried = isTransient(error) && (this.hasBeenUp || this.setting.persistent);
        const holdsOn = !isRetried && !!forwarder.failsClosed && !this.setting.isForeground;
        const needsAnswer =
          error instanceof Unattended || (this.hasBeenUp && (holdsOn || error instanceof Cancelled));
        if (this.signal.aborted || !(needsAnswer || isRetried)) throw error;
        this.settle(error);
        if (needsAnswer) await this.untilRestarted(error);
        loss = { cause: error, wasUseful: needsAnswer };
      }
      next = () => this.recover(loss, attempt);
    }
  }

  private async attach(forwarder: Forwarder): Promise<Connection> {
    await forwarder.prepare?.();
    const connection = await this.setting.link.connection(this.signal);
    connection.checkMayForward();
    const { mode } = this.tunnel;
    if (connection.info.transport === 'ssh3' && mode !== 'local' && mode !== 'udp')
      throw new Failure(`SSH3 has only local and udp tunnels, and this is a ${mode} one`);
    this.interruption = deferred();
    await abortable(Promise.resolve(forwarder.attach?.(connection)), this.signal);
    return connection;
  }

  private recover(
    loss: { cause: unknown; wasUseful: boolean },
    attempt: () => Promise<Connection>,
  ): Promise<Connection> {
    let logged: unknown;
    return this.setting.link.reconnector.recover({
      ...loss,
      attempt,
      signal: this.signal,
      mayRetry: (error) => {
        if (isTransient(error)) this.settle(error);
        return isTransient(error);
      },
      onWait: (cause, retryAt) => {
        const error = reason(cause);
        const when = retryAt ? `next try in ${((retryAt - Date.now()) / 1000).toFixed(1)} s` : 'trying again';
        const state = this.hasBeenUp ? 'reconnecting' : 'connecting';
        this.enter(state, cause === logged ? undefined : `${error}; ${when}`, { error, retryAt });
        logged = cause;
      },
    });
  }

  private async serve(connection: Connection): Promise<{ cause: unknown; wasUseful: boolean }> {
    const { traffic } = this;
    const since = Date.now();
    const sentBefore = traffic.sent;
    const isFirst = !this.hasBeenUp;
    this.hasBeenUp = true;
    this.current = connection;
    this.nextLink.resolve(connection);
    this.nextLink = deferred();
    this.enter('up', `up: ${describeRoute(this.tunnel)} through ${this.setting.link.name}`);
    this.settle();
    const cause = await abortable(Promise.race([connection.closed, this.interruption.promise]), this.signal);
    const hasCarried = !connection.isOpen && traffic.sent > sentBefore;
    return { cause, wasUseful: isFirst || hasCarried || Date.now() - since > FLAP_MILLISECONDS };
  }

  private untilRestarted(cause: unknown): Promise<void> {
    this.restarted = deferred();
    this.enter('waiting', `waiting: ${reason(cause)}`, { error: reason(cause) });
    return abortable(this.restarted.promise, this.signal);
  }

  /** Reports the result of this attempt to the callers of `whenUp`. */
  private settle(error?: unknown): void {
    if (error) this.outcome.reject(error);
    else this.outcome.resolve();
    this.outcome = deferred();
    this.outcome.promise.catch(ignore);
  }

  private enter(
    state: TunnelState,
    line: string | undefined,
    details: { error?: string; retryAt?: number } = {},
  ): void {
    const since = state === this.state.state ? this.state.since : Date.now();
    this.state = { state, since, error: this.state.error, ...details };
    if (line) this.setting.log(line);
    this.setting.changed();
  }
}
