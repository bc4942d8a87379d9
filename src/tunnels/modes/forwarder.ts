import { Cancelled } from '../../base/errors';
import type { Endpoint } from '../../net/endpoint';
import type { Channel } from '../../ssh/channels/channel';
import type { Connection } from '../../ssh/connection';
import type { Environment } from '../../ssh/environment';
import type { Prompter } from '../../ssh/prompter';
import type { Traffic } from '../traffic';

/** The user has stopped this very tunnel, and has not just quit the program that ran it. */
export class TakenDown extends Cancelled {
  constructor() {
    super('it was stopped');
  }
}

/** What a running tunnel offers to its mode. */
export interface TunnelHost {
  readonly environment: Environment;
  readonly prompter: Prompter;
  readonly traffic: Traffic;
  /** Aborted when the tunnel stops. */
  readonly signal: AbortSignal;
  /** The live connection. While the link is down, this waits briefly for it. */
  connection(): Promise<Connection>;
  dial(target: Endpoint): Promise<Channel>;
  /** One connection failed. The tunnel goes on. */
  reportFailure(error: unknown): void;
  /** One connection got through. If another has failed since it began, by `performance.now`, the tunnel is still failing. */
  reportSuccess(beganAt?: number): void;
  /** Something has had to do without the link. */
  retrySoon(): void;
  /** Something is waiting for the link, which is tried often until the result is called. */
  knock(): () => void;
  /** What `attach` set up has ended, though the link has not. It is called again, at the usual pace of retries. */
  reattach(cause: unknown): void;
  /** The tunnel cannot go on. */
  fail(error: unknown): void;
}

/** Only its owner's word makes a tunnel `stopped`. One that is `handed over` is about to be started afresh. */
export type Ending = 'stopped' | 'failed' | 'handed over';

/** One mode's part in a tunnel's life. Reconnecting and counting are the same for all, and are not here. */
export interface Forwarder {
  /** Without it, traffic would go round the tunnel. So once it has been up, it waits for its owner instead of failing. */
  readonly failsClosed?: boolean;
  /** Once, before the first login. What it sets up stays while the link is down. */
  open?(): Promise<void>;
  /** Before each try at logging in. */
  prepare?(): Promise<void>;
  /** After each login. */
  attach?(connection: Connection): Promise<void>;
  close(ending: Ending): Promise<void> | void;
}
