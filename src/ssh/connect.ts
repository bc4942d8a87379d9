import { setImmediate as nextTurn } from 'node:timers/promises';
import { Cancelled, Failure, reason, toError } from '../base/errors';
import { findProgram } from '../base/programs';
import type { Host } from './config/host';
import { SshConfig } from './config/load';
import { resolveHost } from './config/resolve';
import type { Attempt, Connection } from './connection';
import { type Destination, formatDestination } from './destination';
import type { Environment } from './environment';
import { NeedsOpenSsh } from './errors';
import { findIdentities } from './keys/identities';
import { OpenSshConnection } from './openssh/connection';
import { batchPrompter, type Prompter } from './prompter';
import { dialDirect, dialThrough, type Route, runProxyCommand } from './route';
import { HostTrust } from './trust/host-trust';

export const MAX_JUMPS = 16;

/** Logs in to a host as its config says, on whichever transport can. */
export async function connect(
  destination: Destination,
  environment: Environment,
  prompter: Prompter,
  signal: AbortSignal,
  jumps = 0,
): Promise<Connection> {
  try {
    if (jumps > MAX_JUMPS)
      throw new JumpLoop(`there are more than ${MAX_JUMPS} jumps; ProxyJump may go in a circle`);
    const host = await resolveHost(new SshConfig(environment), destination, signal);
    const { user, hostName, port, batchMode } = host.options;
    for (const warning of host.warnings) environment.log(warning);
    environment.log(`connecting to ${host.name} as ${user} at ${hostName} port ${port}`);
    const tell = prompter.tell.bind(prompter);
    return await chooseTransport(
      { host, environment, signal, prompter: batchMode ? batchPrompter(tell) : prompter },
      jumps,
    );
  } catch (thrown) {
    signal.throwIfAborted();
    const error = thrown instanceof Failure ? thrown : new Failure(reason(toError(thrown)));
    if (error instanceof Cancelled || (error instanceof JumpLoop && jumps > 0)) throw error;
    // The class is kept, since it tells callers whether trying again could help.
    error.message = `${jumps > 0 ? 'jump through' : 'connect to'} ${formatDestination(destination)}: ${error.message}`;
    environment.log(error.message);
    throw error;
  }
}

class JumpLoop extends Failure {}

async function chooseTransport(attempt: Attempt, jumps: number): Promise<Connection> {
  const { host, environment, signal } = attempt;
  const { variables } = environment;
  // The system's ssh would apply the whole config, and so offer a stranger the user's own keys.
  const transport = host.destination.stranger ? 'ssh2' : environment.transport;
  const hasOpenSsh = findProgram('ssh', variables) !== undefined;
  const useOpenSsh = (why: string): Promise<Connection> => {
    if (host.destination.stranger)
      throw new Failure(`${why}, which takes the system's ssh, and that is never used for a capsule`);
    if (transport === 'ssh2') throw new Failure(`${why}, which takes the system's ssh; use --transport auto`);
    if (!hasOpenSsh) throw new Failure(`${why}, which takes the system's ssh; install OpenSSH's client`);
    environment.log(`using the system's ssh: ${why}`);
    return OpenSshConnection.start(attempt, why);
  };

  const { controlPath } = host.options;
  const shared = transport !== 'ssh2' && controlPath && (await OpenSshConnection.join(attempt, controlPath));
  if (shared) return shared;
  if (transport === 'openssh') return useOpenSsh('it was asked for');
  if (host.needsOpenSsh) return useOpenSsh(host.needsOpenSsh);

  const trust = new HostTrust(host, environment);
  const identities = await findIdentities(host, environment, signal);
  // These only add ways to get in, so where ssh is not to be had, the ordinary ways are still worth a try.
  const better = trust.needsOpenSsh ?? identities.needsOpenSsh;
  if (better && transport === 'auto' && hasOpenSsh) return useOpenSsh(better);
  try {
    const why = transport === 'ssh2' ? 'it was asked for' : 'nothing about this host needs OpenSSH';
    const opening = openRoute(attempt, jumps);
    // ssh2 takes about a round trip to load, so it does that while the route is being opened.
    const [route, { connectWithSsh2 }] = await Promise.all([
      opening,
      nextTurn().then(() => import('./ssh2/connect')),
    ]);
    return await connectWithSsh2(attempt, { trust, identities, route, reason: why });
  } catch (error) {
    if (error instanceof NeedsOpenSsh) return useOpenSsh(error.message);
    throw error;
  }
}

async function openRoute(attempt: Attempt, jumps: number): Promise<Route> {
  const { host, environment, prompter, signal } = attempt;
  if (host.options.proxyCommand) return runProxyCommand(attempt, host.options.proxyCommand);
  const jump = lastJump(host);
  if (!jump) return dialDirect(attempt);
  return dialThrough(
    await connect(jump, { ...environment, options: [] }, prompter, signal, jumps + 1),
    attempt,
  );
}

/** As in ssh, the last hop is reached through those before it, and the first as its own config says. */
function lastJump({ options }: Host): Destination | undefined {
  const before = options.proxyJump.slice(0, -1).map(formatDestination);
  const last = options.proxyJump.at(-1);
  return last && before.length > 0 ? { ...last, options: [`ProxyJump ${before.join(',')}`] } : last;
}
