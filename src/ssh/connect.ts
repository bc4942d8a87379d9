import { setImmediate as nextTurn } from 'node:timers/promises';
import { describeError, Failure } from '../base/errors';
import { currentPreferences, settingsFor } from '../storage/preferences';
import { canUse, SYSTEM_NAME } from '../system/abilities';
import { findProgram } from '../system/programs';
import { type Host, lastJump } from './config/host';
import { SshConfig } from './config/load';
import { QUIET_LEVELS } from './config/options';
import { resolveHost } from './config/resolve';
import type { ConnectAttempt, Connection } from './connection';
import { type Destination, formatDestination } from './destination';
import type { Environment } from './environment';
import { AlwaysNeedsOpenSsh, NeedsOpenSsh } from './errors';
import { findIdentities } from './keys/identities';
import { LoginLedger } from './login-ledger';
import { QUICK_ANSWER_MILLISECONDS } from './login-methods';
import { joinMaster, startOpenSsh, startSharedMaster, wantsSharedMaster } from './openssh/connect';
import { batchPrompter, type Prompter } from './prompter';
import { runProxyCommand } from './proxy-command';
import { dialDirect, dialThrough, type Jump, type Route } from './route';
import { withSecretCommands } from './secret-commands';
import type { Credentials } from './ssh2/connect';
import { asSsh3 } from './ssh3-hosts';
import { TransportMemory } from './transport-memory';
import { HostTrust } from './trust/host-trust';

export interface ConnectOptions {
  environment: Environment;
  prompter: Prompter;
  signal: AbortSignal;
  jumpThrough(destination: Destination): Promise<Jump>;
  /**
   * Do not use the master at the config's ControlPath, because it has no room for sessions or has stopped
   * answering.
   */
  needsOwnLogin?: boolean;
  /**
   * This is an extra login for speed (see `AddedLogins`), which the caller has already recorded in the
   * `LoginLedger`.
   */
  isAdded?: boolean;
}

/** Logs in to a host as its config says, choosing a transport that supports what the host needs. */
export async function connect(destination: Destination, how: ConnectOptions): Promise<Connection> {
  const { environment, signal } = how;
  try {
    const preferences = currentPreferences(environment.paths);
    const ssh3 = asSsh3(destination, preferences);
    const config = new SshConfig(environment);
    const startedAt = performance.now();
    const resolved = await resolveHost(config, ssh3 ?? destination, signal);
    // A `Match exec` command may have asked the user to sign in somewhere. We cannot see that, so a login
    // whose config was slow to resolve does not count as unattended.
    const mayHaveAsked = performance.now() - startedAt > QUICK_ANSWER_MILLISECONDS;
    const host = { ...resolved, name: formatDestination(destination) };
    const { user, hostName, port, batchMode, logLevel } = host.options;
    for (const warning of host.warnings) environment.log(warning);
    environment.log(`connecting to ${host.name} as ${user} at ${hostName} port ${port}`);
    const isQuiet = environment.hidesBanners || QUIET_LEVELS.includes(logLevel);
    const tell: Prompter['tell'] = (notice) => {
      if (notice.kind !== 'banner' || !isQuiet) how.prompter.tell(notice);
    };
    const prompter = batchMode ? batchPrompter(tell) : { ...how.prompter, tell };
    const attempt = { host, environment, signal, prompter };
    const settings = settingsFor(preferences, host.name, destination.host);
    if (!batchMode && !destination.isolation) attempt.prompter = withSecretCommands({ ...attempt }, settings);
    if (ssh3) return await (await import('./ssh3/connect')).connectWithSsh3(attempt, settings.ssh3Flags);
    const hasCommandsForJump = host.options.proxyJump.some((hop) => {
      const { passwordCommand, otpCommand } = settingsFor(preferences, formatDestination(hop), hop.host);
      return passwordCommand !== undefined || otpCommand !== undefined;
    });
    // Start no shared master in this case. It would log in to the jump host by itself, without the user's
    // `password_command` or `otp_command`.
    if (hasCommandsForJump) attempt.environment = { ...environment, startsMasters: false };
    const connection = await shareOrLogIn(attempt, how);
    if (mayHaveAsked) connection.info.wasUnattended = false;
    return connection;
  } catch (error) {
    signal.throwIfAborted();
    throw error instanceof Failure ? error : new Failure(describeError(error));
  }
}

/**
 * An isolated host always uses ssh2. The system's ssh would apply the whole config, and offer a capsule the
 * user's own keys.
 */
const transportOf = ({ host, environment }: ConnectAttempt): Environment['transport'] =>
  host.destination.isolation ? 'ssh2' : environment.transport;

async function shareOrLogIn(attempt: ConnectAttempt, how: ConnectOptions): Promise<Connection> {
  const { host, environment } = attempt;
  const mayUseOpenSsh =
    transportOf(attempt) !== 'ssh2' &&
    canUse("the system's ssh") &&
    findProgram('ssh', environment.variables) !== undefined;
  const trust = new HostTrust(host, environment);
  trust.warnOfUnreadFiles(attempt.prompter);
  if (mayUseOpenSsh && !how.needsOwnLogin) {
    const shared =
      (await joinMaster(attempt)) ??
      (wantsSharedMaster(attempt) && (await startSharedMaster(attempt, trust)));
    if (shared) return shared;
  }
  const onSuccess = how.isAdded || host.destination.isolation ? undefined : await takeTurn(attempt);
  const connection = await chooseTransport(attempt, how, trust, mayUseOpenSsh);
  onSuccess?.();
  return connection;
}

/**
 * Waits until the firewall's rate limit allows another login. Call the returned function if the login
 * succeeds.
 */
function takeTurn({ host, environment, prompter, signal }: ConnectAttempt): Promise<() => void> {
  return new LoginLedger(host, environment).takeTurn(signal, (seconds) => {
    const text = `waiting ${seconds} s, since a transfer has just used several connections and a firewall may allow no more yet; "connections = 1" avoids this`;
    prompter.tell({ kind: 'warning', host: host.name, text });
  });
}

async function chooseTransport(
  attempt: ConnectAttempt,
  how: ConnectOptions,
  trust: HostTrust,
  mayUseOpenSsh: boolean,
): Promise<Connection> {
  const { host, environment, signal } = attempt;
  const { isolation } = host.destination;
  const transport = transportOf(attempt);
  const jump = (): Promise<Route> | undefined => openJump(attempt, how);
  const useOpenSsh = (why: string): Promise<Connection> => {
    if (isolation)
      throw new Failure(`${why}, which takes the system's ssh, and that is never used for a capsule`);
    if (!canUse("the system's ssh"))
      throw new Failure(
        `${why}, which takes the system's ssh, and sshdeck cannot use that on ${SYSTEM_NAME}`,
      );
    if (transport === 'ssh2') throw new Failure(`${why}, which takes the system's ssh; use --transport auto`);
    if (!mayUseOpenSsh) throw new Failure(`${why}, which takes the system's ssh; install OpenSSH's client`);
    environment.log(`using the system's ssh: ${why}`);
    return startOpenSsh(attempt, { trust, reason: why, jump });
  };

  if (transport === 'openssh') return useOpenSsh('it was asked for');
  if (host.needsOpenSsh) return useOpenSsh(host.needsOpenSsh);

  const identities = await findIdentities(host, environment, signal);
  // These are reasons to prefer the system's ssh, and none requires it. If it is unavailable, try ssh2.
  const better = trust.needsOpenSsh ?? identities.needsOpenSsh ?? prefersSntrup(host);
  if (better && mayUseOpenSsh) return useOpenSsh(better);
  const memory = mayUseOpenSsh ? await TransportMemory.open(attempt) : undefined;
  try {
    const known = memory?.known;
    if (known) throw new NeedsOpenSsh(known);
    const loading = nextTurn().then(() => import('./ssh2/connect'));
    // An algorithm list in the config may hold nothing that ssh2 supports. Find that out before opening a
    // connection.
    if (
      [...host.origins.keys()].some((name) => /^(ciphers|macs|kexAlgorithms|hostKeyAlgorithms)$/.test(name))
    )
      (await loading).algorithmsFor(host.options, []);
    // Loading ssh2 takes about as long as a round trip, so it loads while the route is being opened.
    const { proxyCommand } = host.options;
    const opening = proxyCommand ? runProxyCommand(attempt, proxyCommand) : (jump() ?? dialDirect(attempt));
    const [route, { connectWithSsh2 }] = await Promise.all([opening, loading]);
    const why = transport === 'ssh2' ? 'it was asked for' : 'nothing about this host needs OpenSSH';
    const onAgreed = (): void => memory?.record();
    // A ProxyCommand may create a key, load the agent or write known_hosts before it connects. So, like ssh,
    // read those afterwards.
    const credentials = async (): Promise<Credentials> => {
      if (!proxyCommand) return { trust, identities };
      const now = {
        trust: new HostTrust(host, environment),
        identities: await findIdentities(host, environment, signal),
      };
      const needed = now.trust.needsOpenSsh ?? now.identities.needsOpenSsh;
      if (needed && mayUseOpenSsh) throw new NeedsOpenSsh(needed);
      return now;
    };
    const { knownAlgorithms } = trust;
    return await connectWithSsh2(attempt, { credentials, knownAlgorithms, route, reason: why, onAgreed });
  } catch (error) {
    if (!(error instanceof NeedsOpenSsh)) throw error;
    if (error instanceof AlwaysNeedsOpenSsh) memory?.record(error.message);
    memory?.close();
    return await useOpenSsh(error.message);
  } finally {
    memory?.close();
  }
}

/**
 * A reason to use the system's ssh, if the config puts sntrup first. ssh2 lacks that key exchange, and would
 * fall back to one that may not be post-quantum.
 */
function prefersSntrup({ options: { kexAlgorithms } }: Host): string | undefined {
  const [first] = kexAlgorithms.names;
  return kexAlgorithms.ordered && first?.startsWith('sntrup')
    ? `KexAlgorithms puts ${first} first`
    : undefined;
}

/** Undefined for a host that has no jump host. */
function openJump(attempt: ConnectAttempt, { jumpThrough }: ConnectOptions): Promise<Route> | undefined {
  const jump = lastJump(attempt.host);
  return jump && jumpThrough(jump).then((held) => dialThrough(held, attempt));
}
