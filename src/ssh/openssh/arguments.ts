// Builds the command lines for the system's ssh.
import { writeFileSync } from 'node:fs';
import { devNull } from 'node:os';
import { join } from 'node:path';
import { localAccount } from '../../system/accounts';
import { SYSTEM_SSH } from '../../system/paths';
import { quoteArgument } from '../config/syntax';
import type { ConnectAttempt } from '../connection';
import { identityPaths } from '../keys/identities';
import { formatPublicKey } from '../keys/public-key';
import { methodOrder } from '../login-methods';
import { canAnswer } from '../prompter';
import type { HostTrust } from '../trust/host-trust';

export interface MasterPlan {
  trust: HostTrust;
  socket: string;
  /** The master is to outlive this process, as the config's ControlPersist asks. */
  isShared: boolean;
  /** Takes the place of the config's ProxyCommand or ProxyJump. */
  proxyCommand?: string;
}

const withoutTokens = (text: string): string => text.replaceAll('%', '%%');
const literal = (path: string): string => quoteArgument(withoutTokens(path));
const asFlags = (options: string[]): string[] => options.flatMap((option) => ['-o', option]);

/**
 * Arguments for an ssh that only talks to a master. `ProxyCommand false` stops it from logging in by itself
 * if the master has gone.
 */
export function clientArguments(socket: string): string[] {
  return ['-F', devNull, '-S', withoutTokens(socket), '-o', 'ProxyCommand false'];
}

/** Config lines that give ssh the same settings that sshdeck read from the user's files. */
function configLines({ host, environment }: ConnectAttempt): string[] {
  const { paths, configFile } = environment;
  const files = configFile ? [configFile] : [join(paths.ssh, 'config'), join(paths.systemSsh, 'ssh_config')];
  return (
    host.chosenLines ??
    files.filter((file) => file !== 'none').map((file) => `Include ${quoteArgument(file)}`)
  );
}

/**
 * The arguments that make ssh use the same config as sshdeck. ssh takes its home folder from the password
 * file, and ignores $HOME. If those differ, or ssh would choose other config lines, it is given a generated
 * config and explicit paths.
 */
function configArguments(attempt: ConnectAttempt, folder: string): string[] {
  const { host, environment } = attempt;
  const { paths, configFile } = environment;
  if (!host.chosenLines && paths.home === localAccount().home && paths.systemSsh === SYSTEM_SSH)
    return configFile ? ['-F', configFile] : [];
  const wrapper = [...configLines(attempt), `UserKnownHostsFile ${literal(join(paths.ssh, 'known_hosts'))}`];
  writeFileSync(join(folder, 'config'), `${wrapper.join('\n')}\n`);
  const options = [
    `UserKnownHostsFile ${host.options.userKnownHostsFile.map(literal).join(' ') || 'none'}`,
    ...identityPaths(host, environment).map((path) => `IdentityFile ${literal(path)}`),
  ];
  return ['-F', join(folder, 'config'), ...asFlags(options)];
}

/** Options for the cases where ssh would otherwise accept a host key that sshdeck rejects. */
function trustOptions({ host }: ConnectAttempt, trust: HostTrust, folder: string): string[] {
  // Under `StrictHostKeyChecking no`, ssh accepts a key that known_hosts revokes, but never a key in
  // RevokedHostKeys. So pass the revoked keys in such a file or, if the config has its own, turn on strict
  // checking.
  const needsFile = trust.revokedKeys.length > 0 && host.options.strictHostKeyChecking === 'no';
  if (trust.hasUnknownType || (needsFile && host.others.has('revokedhostkeys')))
    return ['StrictHostKeyChecking yes'];
  if (!needsFile) return [];
  const file = join(folder, 'revoked');
  writeFileSync(file, `${trust.revokedKeys.map(formatPublicKey).join('\n')}\n`);
  return [`RevokedHostKeys ${quoteArgument(file)}`];
}

export function masterArguments(attempt: ConnectAttempt, plan: MasterPlan, folder: string): string[] {
  const { host, environment, prompter } = attempt;
  const { destination, options } = host;
  const overrides = [
    'LogLevel DEBUG1',
    'ClearAllForwardings yes',
    'PermitLocalCommand no',
    'RemoteCommand none',
    ...(plan.isShared ? [] : ['ControlPersist no']),
    ...(plan.proxyCommand ? [`ProxyCommand ${withoutTokens(plan.proxyCommand)}`] : []),
    // Older versions of ssh reject this option, so it is turned off only if the config mentions it.
    ...(host.others.has('forkafterauthentication') ? ['ForkAfterAuthentication no'] : []),
    ...(canAnswer(prompter, 'password') ? [] : ['PasswordAuthentication no']),
    ...(prompter.interactive || !options.preferredAuthentications
      ? []
      : [`PreferredAuthentications ${methodOrder(attempt)}`]),
    ...trustOptions(attempt, plan.trust, folder),
    ...environment.options,
    ...(destination.options ?? []),
    ...(destination.port === undefined ? [] : [`Port ${destination.port}`]),
  ];
  // Older versions of ssh do not expand tokens in a User line, so the expanded name is passed with -l.
  const namesUser = destination.user !== undefined || /%|\$\{/.test(host.origins.get('user')?.rest ?? '');
  return [
    '-N',
    '-T',
    '-M',
    '-S',
    withoutTokens(plan.socket),
    ...(namesUser ? ['-l', options.user] : []),
    ...configArguments(attempt, folder),
    ...asFlags(overrides),
    '--',
    destination.host,
  ];
}
