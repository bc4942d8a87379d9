import { setMaxListeners } from 'node:events';
import { abortable, backoff, Canceller, deferred, sleep, within } from '../base/async';
import type { Endpoint } from '../base/endpoint';
import { Cancelled, Failure, ignore, LinkError, reason } from '../base/errors';
import type { Channel } from '../ssh/channels/channel';
import type { Connection } from '../ssh/connection';
import type { Environment } from '../ssh/environment';
import { HostKeyError, RefusedError } from '../ssh/errors';
import type { Link } from '../ssh/pool';
import type { Prompter } from '../ssh/prompter';
import { forwarderFor } from './modes';
import type { Forwarder, TunnelHost } from './modes/forwarder';
import { describeRoute, type SavedTunnel } from './saved';
import type { TunnelState, TunnelStatus } from './status';
import { Traffic } from './traffic';

/** How long a new connection waits for a link that is down. */
const PATIENCE_SECONDS = 10;
/** A link that ends sooner than this, having carried nothing, did not really come back. */
const FLAP_MILLISECONDS = 2000;

/** A question came up with nobody there to answer it. */
export class Unattended extends Cancelled {}

export interface TunnelSetting {
  link: Link;
  environment: Environment;
  prompter: Prompter;
  log(line: string): void;
  changed(): void;
  /** Keep trying even if the host cannot be reached at the start, as at boot. */
  persistent?: boolean;
}

/** A tunnel from its start until its owner stops it, through any number of lost links. */
export class RunningTunnel implements TunnelHost {
  readonly traffic: Traffic;
  readonly ended: Promise<void>;
  private readonly stopping = new Canceller();
  private state: Pick<TunnelStatus, 'state' | 'since' | 'retryAt' | 'error'> = { state: 'connecting' };
  private current: Connection | undefined;
  private nextLink = deferred<Connection>();
  private outcome = deferred();
  private nudge = deferred();
  private lastComplaint = 0;

  constructor(
    readonly tunnel: SavedTunnel,
    private readonly setting: TunnelSetting,
  ) {
    this.traffic = new Traffic(setting.changed);
    setMaxListeners(0, this.signal);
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

  /** Resolves once it is up. If it is between tries, the next is made now, and its failure is reported. */
  async whenUp(): Promise<void> {
    if (this.state.state === 'up') return;
    this.nudge.resolve();
    await abortable(this.outcome.promise, this.signal);
  }

  stop(): Promise<void> {
    this.stopping.abort(new Cancelled('it was stopped'));
    return this.ended;
  }

  fail(error: unknown): void {
    this.stopping.abort(error);
  }

  async connection(): Promise<Connection> {
    if (this.current?.isOpen) return this.current;
    const late = (): Error =>
      new Failure(`a connection gave up after ${PATIENCE_SECONDS} seconds without the link`);
    return within(PATIENCE_SECONDS * 1000, this.nextLink.promise, late);
  }

  async dial(target: Endpoint): Promise<Channel> {
    try {
      return await (await this.connection()).dial(target);
    } catch (error) {
      // The link may have been dead before anyone knew.
      if (!(error instanceof LinkError)) throw error;
      return (await this.connection()).dial(target);
    }
  }

  complain(error: unknown): void {
    this.state.error = reason(error);
    // A busy client of a dead target would otherwise fill the log.
    if (Date.now() - this.lastComplaint > 1000) this.setting.log(this.state.error);
    this.lastComplaint = Date.now();
  }

  private async run(): Promise<void> {
    let forwarder: Forwarder | undefined;
    let ending: unknown;
    try {
      forwarder = await forwarderFor(this.tunnel, this);
      await forwarder.open?.();
      await this.keepUp(forwarder);
    } catch (error) {
      ending = this.signal.aborted ? this.signal.reason : error;
    }
    await Promise.resolve(forwarder?.close()).catch((error: unknown) => this.complain(error));
    this.traffic.closeAll();
    this.setting.link.release();
    if (ending instanceof Cancelled) this.enter('down', 'stopped');
    else this.enter('failed', `failed: ${reason(ending)}`, { error: reason(ending) });
    this.stopping.abort(ending);
  }

  private async keepUp(forwarder: Forwarder): Promise<never> {
    const { link, persistent } = this.setting;
    let hasBeenUp = false;
    for (let failures = 0; ; failures++) {
      let cause: unknown;
      try {
        await forwarder.prepare?.();
        const connection = await link.connection(this.signal);
        if (connection.info.untrusted)
          throw new HostKeyError(`the host key of ${link.name} has changed, so nothing is forwarded`);
        await abortable(Promise.resolve(forwarder.attach?.(connection)), this.signal);
        hasBeenUp = true;
        const [since, before] = [Date.now(), this.traffic.sent];
        cause = await this.serve(connection);
        if (Date.now() - since > FLAP_MILLISECONDS || this.traffic.sent > before) failures = 0;
      } catch (error) {
        // A refusal after a cut is usually the dead link, still holding our port on the server.
        const passing = error instanceof LinkError || error instanceof RefusedError;
        const waits = error instanceof Unattended || (hasBeenUp && error instanceof Cancelled);
        if (this.signal.aborted || !(waits || (passing && (hasBeenUp || persistent)))) throw error;
        cause = error;
        this.settle(error);
      }
      await this.pause(cause, backoff(failures));
    }
  }

  private async serve(connection: Connection): Promise<LinkError> {
    this.current = connection;
    this.nextLink.resolve(connection);
    this.nextLink = deferred();
    this.enter('up', `up: ${describeRoute(this.tunnel)} through ${this.setting.link.name}`);
    this.settle();
    return abortable(connection.closed, this.signal);
  }

  private async pause(cause: unknown, wait: number): Promise<void> {
    const error = reason(cause);
    this.nudge = deferred();
    if (cause instanceof Cancelled) {
      this.enter('waiting', `waiting: ${error}`, { error });
      await abortable(this.nudge.promise, this.signal);
    } else {
      this.enter('reconnecting', `${error}; next try in ${(wait / 1000).toFixed(1)} s`, {
        error,
        retryAt: Date.now() + wait,
      });
      const elapsed = new Canceller();
      await abortable(Promise.race([sleep(wait, elapsed.signal), this.nudge.promise]), this.signal).finally(
        () => elapsed.abort(),
      );
    }
    this.state = { ...this.state, state: 'reconnecting', retryAt: undefined };
    this.setting.changed();
  }

  /** Tells those who wait in `whenUp` how this try went. */
  private settle(error?: unknown): void {
    if (error) this.outcome.reject(error);
    else this.outcome.resolve();
    this.outcome = deferred();
    this.outcome.promise.catch(ignore);
  }

  private enter(state: TunnelState, line: string, details: { error?: string; retryAt?: number } = {}): void {
    const since = state === this.state.state ? this.state.since : Date.now();
    this.state = { state, since, error: this.state.error, ...details };
    this.setting.log(line);
    this.setting.changed();
  }
}
