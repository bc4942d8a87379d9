import { abortable, Canceller, Semaphore } from '../base/async';
import { Cancelled, reason } from '../base/errors';
import { RefCount } from '../base/ref-count';
import { AnswerMemory } from './answer-memory';
import type { Channel } from './channels/channel';
import type { Connection } from './connection';
import type { Destination } from './destination';
import type { Environment } from './environment';
import { LoginError, RefusedError, SessionsFull } from './errors';
import { QUICK_ANSWER_MILLISECONDS } from './login-methods';
import { type NetworkChange, watchNetwork } from './network-watch';
import { batchPrompter, type Prompter } from './prompter';
import { Reconnector } from './reconnector';
import type { Jump } from './route';
import type { SessionRequest } from './session-request';

/**
 * The most simultaneous logins to one host. At OpenSSH's default of 10 sessions each, that is enough for all
 * the shells that the deck allows.
 */
const MAX_LOGINS = 16;

export interface SlotContext {
  environment: Environment;
  prompter: Prompter;
  idleMilliseconds: number;
  jumpThrough(destination: Destination, from: Slot, signal: AbortSignal): Promise<Jump>;
  changed(): void;
  /** Removes the slot from the pool, once nobody is using it. */
  drop(): void;
}

/**
 * One host's entry in the pool: its shared login, and the further logins it makes when the server's
 * MaxSessions is reached.
 */
export class Slot {
  /** The slot of the jump host that this slot's login is waiting for. Used to detect ProxyJump loops. */
  waitingOn: Slot | undefined;
  /**
   * While this slot logs in as a jump host, how many hops it is from the final host. Limits a chain of jumps.
   */
  depth = 0;
  readonly connections = new Set<Connection>();
  readonly reconnector = new Reconnector();
  private readonly stopWatching = watchNetwork((change) => this.onNetworkChange(change));
  private current: Connection | undefined;
  private attempt: { result: Promise<Connection>; canceller: Canceller; waiters: number } | undefined;
  private readonly memory = new AnswerMemory();
  private readonly overflowing = new Semaphore(1);
  private readonly closing = new Canceller();
  private needsOwnLogin = false;
  private readonly holders = new RefCount(() => this.onUnused());
  private idleTimer: NodeJS.Timeout | undefined;

  constructor(
    readonly destination: Destination,
    private readonly context: SlotContext,
  ) {}

  /**
   * Keeps the slot open until the returned function is called. With `lingers` false, the last release closes
   * it without an idle period.
   */
  hold(lingers = true): () => void {
    clearTimeout(this.idleTimer);
    const release = this.holders.hold();
    return () => {
      release();
      if (!lingers && !this.holders.isHeld) this.context.drop();
    };
  }

  async connection(signal?: AbortSignal): Promise<Connection> {
    signal?.throwIfAborted();
    if (this.current?.isOpen) return this.current;
    if (!this.attempt || this.attempt.canceller.signal.aborted) {
      const canceller = new Canceller();
      this.attempt = { result: this.renew(canceller.signal), canceller, waiters: 0 };
    }
    const { attempt } = this;
    attempt.waiters++;
    try {
      return await abortable(attempt.result, signal);
    } finally {
      attempt.waiters--;
      if (attempt.waiters === 0) attempt.canceller.abort();
    }
  }

  close(): void {
    clearTimeout(this.idleTimer);
    this.stopWatching();
    this.closing.abort();
    this.attempt?.canceller.abort();
    for (const connection of this.connections) connection.close();
  }

  private onUnused(): void {
    const { drop, idleMilliseconds } = this.context;
    if (this.connections.size > 0) this.idleTimer = setTimeout(drop, idleMilliseconds).unref();
    else drop();
  }

  /** Checks within a few seconds whether this slot's connections still answer. */
  checkAlive(): void {
    // A login that needed a one-time code cannot be repeated without the user, so it gets the full keep-alive
    // timeout to recover.
    if (!this.memory.needsPerson) for (const connection of this.connections) connection.probeNow();
  }

  private onNetworkChange({ mayHaveCutLinks }: NetworkChange): void {
    this.reconnector.resetBackoff();
    if (mayHaveCutLinks) this.checkAlive();
  }

  private async renew(signal: AbortSignal): Promise<Connection> {
    this.needsOwnLogin ||= this.current?.hasGoneSilent ?? false;
    this.current = await this.logIn(signal, this.context.prompter, this.needsOwnLogin);
    return this.current;
  }

  private async logIn(signal: AbortSignal, asker: Prompter, needsOwnLogin: boolean): Promise<Connection> {
    const { environment, changed } = this.context;
    // Imported on first use, so that the deck starts sooner.
    const [{ connect }, { AddedLogins }] = await Promise.all([import('./connect'), import('./added-logins')]);
    let jump: Jump | undefined;
    const jumpThrough = async (to: Destination): Promise<Jump> => {
      jump = await this.context.jumpThrough(to, this, signal);
      return jump;
    };
    const startedAt = performance.now();
    const connection = await this.memory
      .during(asker, (prompter) =>
        connect(this.destination, { environment, prompter, signal, jumpThrough, needsOwnLogin }),
      )
      .catch((error: unknown) => {
        if (error instanceof LoginError) this.memory.forget();
        throw error;
      });
    if (signal.aborted) connection.close();
    signal.throwIfAborted();
    if (!this.destination.isolation)
      connection.overflow = (request, refusal) => this.overflow(connection, request, refusal);
    // A ProxyCommand may have prompted on the terminal or in a browser. We cannot see that, so after a slow
    // login through one, no logins are added.
    const proxyMayHaveAsked =
      connection.host.options.proxyCommand && performance.now() - startedAt > QUICK_ANSWER_MILLISECONDS;
    const { wasUnattended, untrusted } = connection.info;
    const jumpLogins = jump?.connection.addedLogins;
    if (
      wasUnattended &&
      !untrusted &&
      !this.memory.hasInvolvedPerson &&
      !proxyMayHaveAsked &&
      (!jump || jumpLogins)
    )
      connection.addedLogins = new AddedLogins(connection, this.destination, environment, jumpLogins);
    this.connections.add(connection);
    void connection.ended.then(() => {
      this.connections.delete(connection);
      changed();
    });
    changed();
    return connection;
  }

  private overflow(full: Connection, request: SessionRequest, refusal: SessionsFull): Promise<Channel> {
    return this.overflowing.run(async () => {
      for (const other of [...this.connections].filter((each) => each !== full && each.isOpen)) {
        const channel = await other.startSession(request).catch((error: unknown) => {
          if (!(error instanceof SessionsFull) && other.isOpen) throw error;
        });
        if (channel) return channel;
      }
      return (await this.addLogin(request, refusal)).startSession(request);
    });
  }

  private async addLogin({ whenFull }: SessionRequest, refusal: SessionsFull): Promise<Connection> {
    const { prompter, environment, idleMilliseconds } = this.context;
    const mayAsk = whenFull === 'log-in' && prompter.interactive;
    const refuse = (why: string): Error => new RefusedError(`${refusal.message}, and ${why}`);
    if (this.connections.size >= MAX_LOGINS) throw refuse(`there are ${MAX_LOGINS} logins to it already`);
    if (this.memory.needsPerson && !mayAsk) throw refuse('a second login would need an answer');
    environment.log(`${refusal.message}; logging in again`);
    const asker = mayAsk
      ? prompter
      : { ...batchPrompter((notice) => prompter.tell(notice)), interactive: prompter.interactive };
    const connection = await this.logIn(this.closing.signal, asker, true).catch((error: unknown) => {
      throw error instanceof Cancelled ? error : refuse(`a second login failed: ${reason(error)}`);
    });
    let timer: NodeJS.Timeout | undefined;
    connection.onIdle = () => {
      clearTimeout(timer);
      timer = setTimeout(() => {
        if (connection.isIdle) connection.close();
      }, idleMilliseconds).unref();
    };
    return connection;
  }
}
