import { abortable, Canceller } from '../base/async';
import { Observable } from '../base/observable';
import type { Connection } from './connection';
import { type Destination, formatDestination } from './destination';
import type { Environment } from './environment';
import type { Prompter } from './prompter';

/** How long a login that nobody holds stays open, in case it is wanted again. */
const IDLE_MILLISECONDS = 30_000;

/** A claim on a host's login, which outlasts any one connection to it. */
export interface Link {
  readonly name: string;
  readonly destination: Destination;
  /** The live connection. If there is none, this makes one. */
  connection(signal?: AbortSignal): Promise<Connection>;
  release(): void;
}

/** One host's shared login. */
class Slot {
  holders = 0;
  current: Connection | undefined;
  idleTimer: NodeJS.Timeout | undefined;
  private attempt: { result: Promise<Connection>; canceller: Canceller; waiters: number } | undefined;
  /** Passwords that worked, in memory and for the slot's life only, so that a cut link comes back unasked. */
  private answers = new Map<string, string>();

  constructor(
    readonly destination: Destination,
    private readonly environment: Environment,
    private readonly prompter: Prompter,
    private readonly changed: () => void,
  ) {}

  async connection(signal?: AbortSignal): Promise<Connection> {
    signal?.throwIfAborted();
    if (this.current?.isOpen) return this.current;
    if (!this.attempt || this.attempt.canceller.signal.aborted) {
      const canceller = new Canceller();
      this.attempt = { result: this.logIn(canceller.signal), canceller, waiters: 0 };
    }
    const { attempt } = this;
    attempt.waiters++;
    try {
      return await abortable(attempt.result, signal);
    } finally {
      if (--attempt.waiters === 0) attempt.canceller.abort();
    }
  }

  close(): void {
    clearTimeout(this.idleTimer);
    this.attempt?.canceller.abort();
    this.current?.close();
  }

  private async logIn(signal: AbortSignal): Promise<Connection> {
    const given = new Map<string, string>();
    const remembering: Prompter = {
      interactive: this.prompter.interactive,
      tell: (notice) => this.prompter.tell(notice),
      ask: async (question, signal) => {
        const key = `${question.title}\n${question.prompt}`;
        // Being asked the same thing twice in one login means that the first answer was wrong.
        if (given.has(key)) this.answers.delete(key);
        const answer = this.answers.get(key) ?? (await this.prompter.ask(question, signal));
        if (question.reusable) given.set(key, answer);
        return answer;
      },
    };
    // Not needed until now, and the deck is on screen sooner without it.
    const { connect } = await import('./connect');
    const connection = await connect(this.destination, this.environment, remembering, signal);
    if (signal.aborted) connection.close();
    signal.throwIfAborted();
    this.answers = given;
    this.current = connection;
    void connection.closed.then(this.changed);
    this.changed();
    return connection;
  }
}

/** Gives each host one login, shared by all that use it, and closes it when idle. */
export class Pool extends Observable {
  private readonly slots = new Map<string, Slot>();

  constructor(
    readonly environment: Environment,
    readonly prompter: Prompter,
    private readonly idleMilliseconds = IDLE_MILLISECONDS,
  ) {
    super();
  }

  get connections(): Connection[] {
    return [...this.slots.values()].flatMap(({ current }) => (current?.isOpen ? [current] : []));
  }

  hold(destination: Destination): Link {
    const name = formatDestination(destination);
    const key = JSON.stringify([name, destination.options ?? [], destination.stranger]);
    const slot =
      this.slots.get(key) ?? new Slot(destination, this.environment, this.prompter, () => this.changed());
    this.slots.set(key, slot);
    slot.holders++;
    clearTimeout(slot.idleTimer);
    let held = true;
    const release = (): void => {
      if (!held) return;
      held = false;
      if (--slot.holders > 0) return;
      const drop = (): void => {
        this.slots.delete(key);
        slot.close();
      };
      if (slot.current?.isOpen) slot.idleTimer = setTimeout(drop, this.idleMilliseconds).unref();
      else drop();
    };
    return { name, destination, connection: (signal) => slot.connection(signal), release };
  }

  /** Holds a link for the length of one piece of work. */
  async use<T>(
    destination: Destination,
    work: (connection: Connection) => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T> {
    const link = this.hold(destination);
    try {
      return await work(await link.connection(signal));
    } finally {
      link.release();
    }
  }

  close(): void {
    for (const slot of this.slots.values()) slot.close();
    this.slots.clear();
  }
}
