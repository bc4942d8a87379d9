import { existsSync } from 'node:fs';
import { ignore } from '../../base/errors';
import { environmentFor, NO_SESSION } from '../../ssh/environment';
import { Pool } from '../../ssh/pool';
import { pathsFor } from '../../system/paths';
import { type Caller, send } from './protocol';
import { type ControlClient, RelayPrompter } from './relay-prompter';

/** The logins of all tunnels that were started with one agent and one config. */
export interface LoginContext {
  caller: Caller;
  pool: Pool;
  prompter: RelayPrompter;
}

const routeOf = ({ configFile, options, transport }: Caller): string =>
  JSON.stringify([configFile, options, transport]);
const agentOf = ({ variables }: Caller): string => variables.SSH_AUTH_SOCK ?? '';

/** Whose agent and config each tunnel uses. */
export class Logins {
  readonly byTunnel = new Map<string, LoginContext>();

  /** `runtime` stands in for the caller's runtime folder, which goes when they log out. */
  constructor(private readonly runtime: () => string) {}

  hasSameRoute(name: string, caller: Caller): boolean {
    const login = this.byTunnel.get(name);
    return login !== undefined && routeOf(login.caller) === routeOf(caller);
  }

  /** For a tunnel that is about to start. */
  assign(name: string, caller: Caller): void {
    const { variables, configFile, options, transport } = caller;
    const fits = (login: LoginContext): boolean =>
      routeOf(login.caller) === routeOf(caller) && agentOf(login.caller) === agentOf(caller);
    const prompter = new RelayPrompter();
    const paths = { ...pathsFor(variables), runtime: this.runtime() };
    const made = (): LoginContext => ({
      caller,
      prompter,
      pool: new Pool(
        environmentFor(variables, { paths, configFile, options, transport, session: NO_SESSION }),
        prompter,
        0,
      ),
    });
    this.byTunnel.set(name, [...this.byTunnel.values()].find(fits) ?? made());
  }

  /** The caller's agent takes the place of this tunnel's, and of any that has gone. A caller with none takes nothing away. */
  visit(name: string, caller: Caller, client: ControlClient | undefined): void {
    const own = this.byTunnel.get(name);
    const hasAgent = existsSync(agentOf(caller));
    for (const login of new Set(this.byTunnel.values())) {
      const agent = agentOf(login.caller);
      const takesOver =
        login === own ? hasAgent || !existsSync(agent) : hasAgent && agent !== '' && !existsSync(agent);
      if (!takesOver) continue;
      const variables =
        login === own ? caller.variables : { ...login.caller.variables, SSH_AUTH_SOCK: agentOf(caller) };
      login.caller = { ...login.caller, variables };
      login.pool.environment.variables = variables;
    }
    if (!own) return;
    own.prompter.attend(client, caller.interactive);
    own.pool.environment.log =
      caller.verbose && client ? (line) => send(client.socket, { type: 'log', line }) : ignore;
  }
}
