import { Cancelled, Failure } from '../base/errors';
import { Observable } from '../base/observable';
import type { Connection } from './connection';
import { type Destination, formatDestination } from './destination';
import { type Environment, NO_SESSION, SHELL_SESSION } from './environment';
import { JumpLoop, MAX_JUMPS, prefixed } from './errors';
import type { Prompter } from './prompter';
import type { Reconnector } from './reconnector';
import type { Jump } from './route';
import { Slot } from './slot';

/** How long an unused connection stays open, in case it is wanted again. */
const IDLE_MILLISECONDS = 30_000;

/** A reference-counted handle on a host's login. It stays valid across reconnections. */
export interface Link {
  readonly name: string;
  readonly destination: Destination;
  /** Shared by every link to this host. */
  readonly reconnector: Reconnector;
  /** The host's name now resolves to something else, so a new link would get a different login. */
  readonly isRetired: boolean;
  /** Resolves to the live connection, logging in first if there is none. */
  connection(signal?: AbortSignal): Promise<Connection>;
  /** Reports that a request went unanswered, so that the connection is checked right away. */
  checkAlive(): void;
  release(): void;
}

/** Gives each host one login, shared by all that use it or jump through it, and closes it when idle. */
export class Pool extends Observable {
  private readonly slots = new Map<string, Slot>();
  private readonly retired = new Set<Slot>();

  constructor(
    readonly environment: Environment,
    readonly prompter: Prompter,
    private readonly idleMilliseconds = IDLE_MILLISECONDS,
  ) {
    super();
  }

  get connections(): Connection[] {
    return [...this.slots.values(), ...this.retired].flatMap(({ connections }) => [...connections]);
  }

  hold(destination: Destination, { lingers = true } = {}): Link {
    const name = formatDestination(destination);
    const { slot, release } = this.take(destination, this.environment, lingers);
    const connection = (signal?: AbortSignal): Promise<Connection> =>
      slot.connection(signal).catch(this.explain(`connect to ${name}`));
    const { retired } = this;
    return {
      get isRetired() {
        return retired.has(slot);
      },
      name,
      destination,
      reconnector: slot.reconnector,
      connection,
      checkAlive: () => slot.checkAlive(),
      release,
    };
  }

  /** Holds a link for as long as `work` runs. */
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

  /**
   * Removes this connection's slot from the pool, so that new links get a new login. Existing links keep the
   * old slot. Returns false if the slot is already retired, or its destination has options of its own.
   */
  retire(connection: Connection): boolean {
    const [key, slot] = [...this.slots].find(([, { connections }]) => connections.has(connection)) ?? [];
    if (key === undefined || !slot || slot.destination.options?.length) return false;
    this.retired.add(slot);
    return this.slots.delete(key);
  }

  close(): void {
    for (const slot of [...this.slots.values(), ...this.retired]) slot.close();
    this.retired.clear();
    this.slots.clear();
  }

  private take(
    destination: Destination,
    environment: Environment,
    lingers = true,
  ): { slot: Slot; release(): void } {
    const { options = [], isolation, ssh3 } = destination;
    const key = JSON.stringify([
      formatDestination(destination),
      environment.options,
      options,
      isolation,
      ssh3,
    ]);
    const { prompter, idleMilliseconds, jumpThrough } = this;
    const drop = (): void => {
      if (this.slots.get(key) === slot) this.slots.delete(key);
      this.retired.delete(slot);
      slot.close();
    };
    const changed = (): void => this.changed();
    const slot: Slot =
      this.slots.get(key) ??
      new Slot(destination, { environment, prompter, idleMilliseconds, jumpThrough, changed, drop });
    this.slots.set(key, slot);
    return { slot, release: slot.hold(lingers) };
  }

  private readonly jumpThrough = async (
    destination: Destination,
    from: Slot,
    signal: AbortSignal,
  ): Promise<Jump> => {
    const { environment } = this;
    const session = environment.session === SHELL_SESSION ? SHELL_SESSION : NO_SESSION;
    const isPlain = environment.options.length === 0 && session === environment.session;
    const plain = isPlain ? environment : { ...environment, options: [], session };
    const { slot, release } = this.take(destination, plain);
    try {
      for (let next: Slot | undefined = slot; next; next = next.waitingOn)
        if (next === from) throw new JumpLoop();
      if (from.depth >= MAX_JUMPS) throw new JumpLoop();
      slot.depth = from.depth + 1;
      from.waitingOn = slot;
      return { connection: await slot.connection(signal), release };
    } catch (error) {
      release();
      if (error instanceof JumpLoop) throw error;
      return this.explain(`jump through ${formatDestination(destination)}`)(error);
    } finally {
      from.waitingOn = undefined;
      slot.depth = 0;
    }
  };

  private explain(operation: string): (error: unknown) => never {
    return (error) => {
      if (!(error instanceof Failure) || error instanceof Cancelled) throw error;
      this.environment.log(`${operation}: ${error.message}`);
      throw prefixed(operation, error);
    };
  }
}
