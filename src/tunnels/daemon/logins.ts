// Each tunnel keeps the environment of the `up` that started it. That is held here, in memory alone.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ignore } from '../../base/errors';
import type { Destination } from '../../ssh/destination';
import { type Environment, environmentFor, NO_SESSION } from '../../ssh/environment';
import { type Link, Pool } from '../../ssh/pool';
import type { Prompter } from '../../ssh/prompter';
import { pathsFor } from '../../system/paths';
import type { Connector } from '../manager';
import { type Caller, type Started, send } from './protocol';
import { type ControlClient, RelayPrompter } from './relay-prompter';
import { dependsOnCommand, differingVariables, makeSameLogin } from './same-login';

const routeOf = ({
  configFile,
  options,
  transport,
}: Pick<Caller, 'configFile' | 'options' | 'transport'>): string =>
  JSON.stringify([configFile, options, transport]);
const agentOf = ({ variables }: Pick<Caller, 'variables'>): string => variables.SSH_AUTH_SOCK ?? '';

/** The logins of tunnels that would each have made the same ones. */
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

/** How one tunnel logs in. */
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

  /** The config may have changed, so with whom it shares is decided again before each login. */
  hold(destination: Destination): Link {
    let shared = this.settle(destination);
    let link = shared.pool.hold(destination);
    return {
      name: link.name,
      destination,
      isRetired: false,
      get reconnector() {
        return link.reconnector;
      },
      connection: (signal) => {
        if (this.settle(destination) !== shared) {
          link.release();
          shared = this.shared;
          link = shared.pool.hold(destination);
        }
        return link.connection(signal);
      },
      doubt: () => link.doubt(),
      release: () => link.release(),
    };
  }

  settle(destination: Destination): SharedLogins {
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

  /** `runtime` stands in for the caller's runtime folder, which goes when they log out. */
  constructor(private readonly runtime: () => string) {}

  of(name: string): TunnelLogin {
    const login = this.byTunnel.get(name);
    if (!login) throw new Error(`${name} has no login`);
    return login;
  }

  dependsOnCommand({ tunnel, caller }: Started): boolean {
    return dependsOnCommand(tunnel.destination, this.environmentOf(caller));
  }

  hasSameRoute(name: string, caller: Caller): boolean {
    return routeOf(this.of(name).environment) === routeOf(caller);
  }

  hasAnswers(name: string): boolean {
    return this.of(name).shared.prompter.hasAnswers;
  }

  /** What the next process needs to start the tunnel as it was started here. */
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

  /** How a tunnel that is running would be started again for a caller: as before, but for the flags that they gave. */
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

  /** For a tunnel that is about to start. */
  assign({ tunnel, caller }: Started): void {
    // A login that had to enter its own mount could never bring that back.
    const isInMount = tunnel.mode === 'mount' && `${caller.folder}/`.startsWith(join(tunnel.local.path, '/'));
    const environment = this.environmentOf(isInMount ? { ...caller, folder: undefined } : caller);
    this.byTunnel.set(tunnel.name, new TunnelLogin(environment, tunnel.destination, () => this.shared));
  }

  /** The variables by which a caller would have made another login than the tunnel does. */
  conflicts(name: string, destination: Destination, { variables }: Caller): string[] {
    const { environment } = this.of(name);
    const theirs = this.environmentOf({ ...this.callerOf(name), variables });
    const isSame = makeSameLogin(destination, environment, theirs);
    return isSame ? [] : differingVariables(environment.variables, variables);
  }

  /** The caller's agent takes the place of this tunnel's, and of any that has gone. A caller with none takes nothing away. */
  visit(name: string, destination: Destination, caller: Caller, client: ControlClient | undefined): void {
    const own = this.of(name).settle(destination);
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
