// The forwards of a plain `sshdeck ssh` session. Unlike tunnels, they belong to one connection and end with
// it.
import { allEnded } from '../base/async';
import { ignore } from '../base/errors';
import { plural } from '../base/format';
import { type Endpoint, formatEndpoint } from '../net/endpoint';
import type { Channel } from '../ssh/channels/channel';
import type { Forward } from '../ssh/config/forwards';
import type { Connection } from '../ssh/connection';
import type { Environment } from '../ssh/environment';
import type { Pool } from '../ssh/pool';
import type { Prompter } from '../ssh/prompter';
import type { Forwarder, TunnelHost } from './modes/forwarder';
import { localForwarder, remoteForwarder } from './modes/streams';
import { Traffic } from './traffic';

export interface ForwardEvents {
  /** A forward could not be set up. If this throws, so does `start`. */
  onRefused(error: unknown): void;
  /** One forwarded connection failed. */
  onFailure(error: unknown): void;
  onAllocated(port: number, target: string): void;
}

const describeTarget = ({ target }: Forward): string => (target ? formatEndpoint(target) : 'socks:0');

function listeningAt({ listen }: Forward, usualHost: string): Endpoint {
  return 'host' in listen && listen.host === '' ? { ...listen, host: usualHost } : listen;
}

export class SessionForwards implements TunnelHost {
  readonly environment: Environment;
  readonly prompter: Prompter;
  readonly traffic = new Traffic(ignore);
  readonly reportSuccess = ignore;
  readonly retrySoon = ignore;
  readonly reattach = ignore;
  readonly keepRetrying = (): (() => void) => ignore;
  private readonly running = new Map<Forwarder, string>();

  constructor(
    private readonly login: Connection,
    pool: Pool,
    readonly signal: AbortSignal,
    private readonly events: ForwardEvents,
  ) {
    this.environment = pool.environment;
    this.prompter = pool.prompter;
  }

  async start(): Promise<void> {
    const { localForward, dynamicForward, remoteForward, gatewayPorts } = this.login.host.options;
    const local = [...localForward, ...dynamicForward].map((forward) => {
      const at = listeningAt(forward, gatewayPorts ? '*' : 'localhost');
      const text = `${formatEndpoint(at)} here, to ${describeTarget(forward)}`;
      return this.add(localForwarder(this, at, forward.target), text);
    });
    const remote = remoteForward.map((forward) => {
      const at = listeningAt(forward, 'localhost');
      const onAllocated = (port: number): void => this.events.onAllocated(port, describeTarget(forward));
      const text = `${formatEndpoint(at)} there, to ${describeTarget(forward)}`;
      return this.add(remoteForwarder(this, at, forward.target, onAllocated), text);
    });
    await allEnded([...local, ...remote]);
  }

  describe(): string[] {
    return [...this.running.values(), `${plural(this.traffic.open, 'forwarded connection')} open`];
  }

  async close(): Promise<void> {
    await Promise.all([...this.running.keys()].map((forwarder) => forwarder.close('stopped')));
  }

  async connection(): Promise<Connection> {
    return this.login;
  }

  dial(target: Endpoint): Promise<Channel> {
    return this.login.dial(target);
  }

  reportFailure(error: unknown): void {
    this.events.onFailure(error);
  }

  fail(error: unknown): void {
    this.events.onFailure(error);
  }

  private async add(forwarder: Forwarder, description: string): Promise<void> {
    try {
      this.login.checkMayForward();
      await forwarder.open?.();
      await forwarder.attach?.(this.login);
      this.running.set(forwarder, description);
    } catch (error) {
      await forwarder.close('failed');
      this.events.onRefused(error);
    }
  }
}
