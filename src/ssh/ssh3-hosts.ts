// Decides which names stand for SSH3 hosts. The transport in ssh3/ is loaded only when one of them is used.
import { Failure, reason } from '../base/errors';
import type { Preferences } from '../storage/preferences';
import { type Destination, parseDestination, SSH3_FORM } from './destination';

const DEFAULT_PORT = 443;
/** The only key types that the ssh3 client can sign with. */
export const SSH3_KEY_TYPES = ['ssh-ed25519', 'ssh-rsa'];

export const savedSsh3Hosts = ({ hosts }: Preferences): string[] =>
  Object.keys(hosts).filter((name) => hosts[name]?.ssh3 !== undefined);

export function parseSsh3Address(text: string): Destination {
  if (!/^ssh3:\/\//i.test(text)) throw new Failure(SSH3_FORM);
  return parseDestination(text);
}

/**
 * The destination to look up in the SSH config for an SSH3 host, so that a `Host` block can give it a key.
 * Undefined for an ordinary host.
 */
export function asSsh3(
  destination: Destination,
  { hosts }: Pick<Preferences, 'hosts'>,
): Destination | undefined {
  const { host, user, options = [] } = destination;
  const saved = Object.hasOwn(hosts, host) ? hosts[host]?.ssh3 : undefined;
  const portLine = (port = DEFAULT_PORT): string => `Port ${destination.port ?? port}`;
  if (destination.isolation) return undefined;
  if (destination.ssh3 !== undefined) return { ...destination, options: [...options, portLine()] };
  if (saved === undefined) return undefined;
  try {
    const address = parseSsh3Address(saved);
    const where = [`HostName ${address.host.replaceAll('%', '%%')}`, portLine(address.port)];
    return {
      ...destination,
      user: user ?? address.user,
      ssh3: address.ssh3,
      options: [...options, ...where],
    };
  } catch (error) {
    throw new Failure(`hosts.${host}.ssh3 in config.toml: ${reason(error)}`);
  }
}
