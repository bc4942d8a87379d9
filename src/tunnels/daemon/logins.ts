// Each tunnel in the daemon logs in with the environment of the `tunnel up` that started it. That is kept
// here, in memory only.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ignore } from '../../base/errors';
import type { Destination } from '../../ssh/destination';
import { type Environment, environmentFor, NO_SESSION } from '../../ssh/environment';
import { type Link, Pool } from '../../ssh/pool';
import type { Prompter } from '../../ssh/prompter';
import { pathsFor } from '../../system/paths';
import type { Connector } from '../manager';
import { type Caller, type StartedTunnel, send } from './protocol';
import { type ControlClient, RelayPrompter } from './relay-prompter';
import { dependsOnCommand, differingVariables, makeSameLogin } from './same-login';

const routeOf = ({
  configFile,
  options,
  transport,
}: Pick<Caller, 'configFile' | 'options' | 'transport'>): string =>
  JSON.stringify([configFile, options, transport]);
const agentOf = ({ variables }: Pick<Caller, 'variables'>): string => variables.SSH_AUTH_SOCK ?? '';

/** A pool that is shared by tunnels whose environments lead to the same login. */
class SharedLogins {
  readonly prompter = new RelayPrompter();
  readonly pool: Pool;

  constructor(environment: Environment) {
    this.pool = new Pool({ ...environment, variables: { ...environment.variables } }, this.prompter, 0);
  }

  suits(environment: Environment, destination: Destination): boolean {
    const own = this.pool.environment;
    return (
      routeOf(own) === routeOf(environment) &&
      agentOf(own) === agentOf(environment) &&
      makeSameLogin(destination, own, environment)
    );
  }
}

/** One tunnel's environment, and the pool that it currently shares. */
class TunnelLogin implements Connector {
  shared: SharedLogins;
  readonly prompter: Prompter;

  constructor(
    readonly environment: Environment,
    destination: Destination,
    private readonly others: () => SharedLogins[],
  ) {
    this.shared = this.choose(destination, others());
    const current = (): Prompter => this.shared.prompter;
    this.prompter = {
      get interactive() {
        return current().interactive;
      },
      ask: (question, signal) => current().ask(question, signal),
      tell: (notice) => current().tell(notice),
    };
  }

  /** The pool is chosen again before each login, since the config may have changed. */
  hold(destination: Destination): Link {
    let shared = this.updatePool(destination);
    let link = shared.pool.hold(destination);
    return {
      name: link.name,
      destination,
      isRetired: false,
      get reconnector() {
        return link.reconnector;
      },
      connection: (signal) => {
        if (this.updatePool(destination) !== shared) {
          link.release();
          shared = this.shared;
          link = shared.pool.hold(destination);
        }
        return link.connection(signal);
      },
      checkAlive: () => link.checkAlive(),
      release: () => link.release(),
    };
  }

  /** Moves to another pool if the current one no longer leads to the same login, and returns the pool. */
  updatePool(destination: Destination): SharedLogins {
    if (this.shared.suits(this.environment, destination)) return this.shared;
    const { interactive } = this.shared.prompter;
    this.shared = this.choose(destination, this.others());
    this.shared.prompter.interactive ||= interactive;
    return this.shared;
  }

  private choose(destination: Destination, candidates: SharedLogins[]): SharedLogins {
    const { environment } = this;
    return candidates.find((each) => each.suits(environment, destination)) ?? new SharedLogins(environment);
  }
}

export class Logins {
  private readonly byTunnel = new Map<string, TunnelLogin>();

  /**
   * `runtime` gives the folder to use in place of the caller's runtime folder, which is deleted when they log
   * out.
   */
  constructor(private readonly runtime: () => string) {}

  of(name: string): TunnelLogin {
    const login = this.byTunnel.get(name);
    if (!login) throw new Error(`${name} has no login`);
    return login;
  }

  dependsOnCommand({ tunnel, caller }: StartedTunnel): boolean {
    return dependsOnCommand(tunnel.destination, this.environmentOf(caller));
  }

  hasSameRoute(name: string, caller: Caller): boolean {
    return routeOf(this.of(name).environment) === routeOf(caller);
  }

  hasAnswers(name: string): boolean {
    return this.of(name).shared.prompter.hasAnswers;
  }

  /** What a new daemon needs to start the tunnel in the same environment. */
  callerOf(name: string): Caller {
    const { environment, prompter } = this.of(name);
    const { variables, folder, configFile, options, transport } = environment;
    return {
      variables,
      folder,
      configFile,
      options,
      transport,
      interactive: prompter.interactive,
      verbose: false,
    };
  }

  /**
   * The caller to restart a running tunnel with: its original environment, plus any flags that the new caller
   * gave.
   */
  amended(name: string, caller: Caller): Caller {
    const { variables, folder, configFile, options } = this.callerOf(name);
    return {
      ...caller,
      variables,
      folder,
      configFile: caller.configFile ?? configFile,
      options: caller.options.length > 0 ? caller.options : options,
    };
  }

  /** Records the environment of a tunnel that is about to start. */
  assign({ tunnel, caller }: StartedTunnel): void {
    // Drop a working directory that is inside the mount itself. A login that had to enter it could never
    // restore a dead mount.
    const isInMount = tunnel.mode === 'mount' && `${caller.folder}/`.startsWith(join(tunnel.local.path, '/'));
    const environment = this.environmentOf(isInMount ? { ...caller, folder: undefined } : caller);
    this.byTunnel.set(tunnel.name, new TunnelLogin(environment, tunnel.destination, () => this.shared));
  }

  /**
   * The variables that differ between the caller and the tunnel, if they would lead to a different login.
   * Otherwise empty.
   */
  conflicts(name: string, destination: Destination, { variables }: Caller): string[] {
    const { environment } = this.of(name);
    const theirs = this.environmentOf({ ...this.callerOf(name), variables });
    const isSame = makeSameLogin(destination, environment, theirs);
    return isSame ? [] : differingVariables(environment.variables, variables);
  }

  /**
   * Sends a tunnel's prompts and log to this caller. The tunnel also switches to the caller's ssh-agent, as
   * does any other tunnel whose agent has gone. If the caller has no agent, a working agent is kept.
   */
  visit(name: string, destination: Destination, caller: Caller, client: ControlClient | undefined): void {
    const own = this.of(name).updatePool(destination);
    const hasAgent = existsSync(agentOf(caller));
    for (const { environment, shared } of this.byTunnel.values()) {
      const agent = agentOf(environment);
      const hasGone = !existsSync(agent);
      const takesOver = shared === own ? hasAgent || hasGone : hasAgent && hasGone && agent !== '';
      if (!takesOver) continue;
      for (const { variables } of [environment, shared.pool.environment])
        variables.SSH_AUTH_SOCK = caller.variables.SSH_AUTH_SOCK;
    }
    own.prompter.attend(client, caller.interactive);
    own.pool.environment.log =
      caller.verbose && client ? (line) => send(client.socket, { type: 'log', line }) : ignore;
  }

  forget(name: string): void {
    this.byTunnel.delete(name);
  }

  close(): void {
    for (const { pool } of this.shared) pool.close();
  }

  private get shared(): SharedLogins[] {
    return [...new Set([...this.byTunnel.values()].map(({ shared }) => shared))];
  }

  private environmentOf({ variables, folder, configFile, options, transport }: Caller): Environment {
    const paths = { ...pathsFor(variables), runtime: this.runtime() };
    return environmentFor(
      { ...variables },
      { paths, folder, configFile, options, transport, session: NO_SESSION },
    );
  }
}
