import { Cancelled } from '../../base/errors';
import type { Endpoint } from '../../net/endpoint';
import type { Channel } from '../../ssh/channels/channel';
import type { Connection } from '../../ssh/connection';
import type { Environment } from '../../ssh/environment';
import type { Prompter } from '../../ssh/prompter';
import type { Traffic } from '../traffic';

/** The user stopped this particular tunnel, as opposed to quitting the program that ran it. */
export class TakenDown extends Cancelled {
  constructor() {
    super('it was stopped');
  }
}

/** The services that a running tunnel provides to its `Forwarder`. */
export interface TunnelHost {
  readonly environment: Environment;
  readonly prompter: Prompter;
  readonly traffic: Traffic;
  /** Aborted when the tunnel stops. */
  readonly signal: AbortSignal;
  /** The live SSH connection. While it is down, this waits a few seconds for it. */
  connection(): Promise<Connection>;
  dial(target: Endpoint): Promise<Channel>;
  /** One forwarded connection failed. The tunnel keeps running. */
  reportFailure(error: unknown): void;
  /**
   * One forwarded connection succeeded. `beganAt` is its start by `performance.now`. If another has failed
   * since then, the tunnel still counts as failing.
   */
  reportSuccess(beganAt?: number): void;
  /** Brings the next reconnection attempt forward, because something needed the connection. */
  retrySoon(): void;
  /**
   * Keeps calling `retrySoon` until the returned function is called. For something that is waiting for the
   * connection.
   */
  keepRetrying(): () => void;
  /**
   * What `attach` set up has ended, though the connection has not. `attach` is called again, with the usual
   * backoff.
   */
  reattach(cause: unknown): void;
  /** Ends the tunnel with an error. */
  fail(error: unknown): void;
}

/**
 * `stopped` is only for a stop that the user asked for. A tunnel that is `handed over` is about to be started
 * again.
 */
export type Ending = 'stopped' | 'failed' | 'handed over';

/**
 * The part of a tunnel that is specific to its mode. Reconnecting and counting traffic are common to all
 * modes, and are in `RunningTunnel`.
 */
export interface Forwarder {
  /**
   * Set if traffic would bypass the tunnel once it ended. After such a tunnel has been up, an error puts it
   * in the `waiting` state instead of ending it.
   */
  readonly failsClosed?: boolean;
  /** Called once, before the first login. What it sets up stays while the connection is down. */
  open?(): Promise<void>;
  /** Called before each login attempt. */
  prepare?(): Promise<void>;
  /** Called after each successful login. */
  attach?(connection: Connection): Promise<void>;
  close(ending: Ending): Promise<void> | void;
}
