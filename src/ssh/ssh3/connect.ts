import { Failure } from '../../base/errors';
import { formatEndpoint } from '../../net/endpoint';
import { requireAbility } from '../../system/abilities';
import { findProgram } from '../../system/programs';
import type { ConnectAttempt, Connection } from '../connection';
import { findIdentities } from '../keys/identities';
import { RUN_SH, Ssh3Connection } from './connection';
import { Ssh3Login } from './login';
import { waysFor } from './ways';

/** `flags` are the user's `ssh3_flags`, which are passed to the client. */
export async function connectWithSsh3(attempt: ConnectAttempt, flags: string[]): Promise<Connection> {
  const { host, environment, signal } = attempt;
  const { user, hostName, port, proxyCommand, proxyJump } = host.options;
  requireAbility('an SSH3 host');
  const program = findProgram('ssh3', environment.variables, [`${environment.paths.home}/go/bin`]);
  if (!program) throw new Failure('an SSH3 host takes the program ssh3, which is not installed');
  if (proxyCommand || proxyJump.length > 0)
    throw new Failure(
      'SSH3 runs over UDP, and cannot use ProxyJump or ProxyCommand; set them to none for this host',
    );
  const identities = await findIdentities(host, environment, signal);
  const login = new Ssh3Login(attempt, {
    program,
    flags,
    ways: await waysFor(attempt, identities, flags),
    url: `https://${encodeURIComponent(user)}@${formatEndpoint({ host: hostName, port })}${host.destination.ssh3}`,
    // Set only for a working agent, since the client gives up if the variable names a dead one.
    variables: { ...environment.variables, SSH_AUTH_SOCK: identities.agentSocket },
  });
  return new Ssh3Connection(attempt, login, await login.run(RUN_SH, signal));
}
