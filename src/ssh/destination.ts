import { reason, UsageError } from '../base/errors';
import { parsePort, splitHostPort } from '../net/endpoint';
import { startsWithDrive } from '../system/local-paths';

/** A host as the user named it, before the SSH config is applied. */
export interface Destination {
  host: string;
  user?: string;
  port?: number;
  /** For an SSH3 host, the path of its URL. The path is a secret, so `formatDestination` leaves it out. */
  ssh3?: string;
  /** Config lines for this destination alone. */
  options?: string[];
  /** Set for a stranger's host, such as a capsule, which must learn nothing about the user. */
  isolation?: Isolation;
}

/** The only identity and variables that an isolated host is given. */
export interface Isolation {
  identityFile: string;
  /** Part of the pool's key, so that a new key in the same file gets a new login. */
  fingerprint: string;
  variables: Record<string, string>;
  defaultPort: number;
}

// Host and user names are substituted into ProxyCommand and `Match exec`, which a shell runs. So, like
// OpenSSH, refuse names that contain shell syntax or look like a flag.
const BAD_HOST = /^-|^$|['`"$\\;&<>|(){},\s\x00-\x1f\x7f]/;
const BAD_USER = /^-|^$|['`";&<>|(){}\x00-\x1f\x7f]|\$.|\s-|\\$/;

export const SSH3_FORM = 'an SSH3 address is written ssh3://user@host:port/path';

export function checkDestination(destination: Destination): Destination {
  if (BAD_HOST.test(destination.host)) throw new UsageError(`"${destination.host}" is not a valid host name`);
  if (destination.user !== undefined && BAD_USER.test(destination.user)) {
    throw new UsageError(`"${destination.user}" is not a valid user name`);
  }
  return destination;
}

function parseAuthority(text: string, decodeUser = (user: string): string => user): Destination {
  // This looks like an address for the ssh3 client (https://host/path or host:port/path). Its path is a
  // secret, so the error does not quote the text.
  if (/^https:\/\/|:\d+\//i.test(text)) throw new UsageError(`a host has no path; ${SSH3_FORM}`);
  const at = text.lastIndexOf('@');
  const { host, port } = splitHostPort(text.slice(at + 1));
  const destination: Destination = { host };
  try {
    if (at >= 0) destination.user = decodeUser(text.slice(0, at));
    if (port) destination.port = parsePort(port);
  } catch (error) {
    throw new UsageError(`${text}: ${reason(error)}`);
  }
  return checkDestination(destination);
}

export interface RemoteTarget {
  destination: Destination;
  /** Relative to the remote home unless it starts with a slash. */
  path: string;
}

/** `ssh3://[user@]host[:port]/path`. A file's path may follow, after a colon. */
function parseSsh3Uri(text: string): RemoteTarget | undefined {
  const [, authority, ssh3 = '', path = ''] =
    text.match(/^ssh3:\/\/([^/]*)(?:(\/[^:]*)(?::(.*))?)?$/is) ?? [];
  if (authority === undefined) return undefined;
  if (!/^\/([\w.~!$&'()*+,;=@/-]|%[\da-f]{2})*$/i.test(ssh3))
    throw new UsageError(`${SSH3_FORM}, with %XX for any odd character in the path`);
  return { destination: { ...parseAuthority(authority), ssh3 }, path };
}

function parseUri(text: string): RemoteTarget | undefined {
  const [, authority, path = ''] = text.match(/^(?:ssh|sftp|scp):\/\/([^/]*)(?:\/(.*))?$/is) ?? [];
  if (authority === undefined) return parseSsh3Uri(text);
  const decode = (part: string): string => {
    try {
      return decodeURIComponent(part);
    } catch {
      throw new UsageError(`${text}: a % in a URI must start a UTF-8 escape such as %20`);
    }
  };
  // What follows a semicolon in the user part is connection parameters, which OpenSSH ignores too.
  return {
    destination: parseAuthority(authority, (user) => decode(user.replace(/;.*/, ''))),
    path: decode(path),
  };
}

/** An alias, `[user@]host[:port]`, `[v6]`, or an ssh://, sftp:// or ssh3:// URI. */
export function parseDestination(text: string): Destination {
  return parseUri(text)?.destination ?? parseAuthority(text);
}

export const lacksSsh3File = (text: string): boolean => /^ssh3:\/\/[^/]*\/[^:]*$/i.test(text);

/**
 * Parses `HOST:PATH` or a URI, as scp does. Returns undefined for a local path, which has no colon before its
 * first slash.
 */
export function parseRemoteTarget(text: string): RemoteTarget | undefined {
  // Require the colon. In ssh3://host/secret/docs, "docs" would be read as part of the secret path, and the
  // target would be the home folder.
  if (lacksSsh3File(text))
    throw new UsageError(
      'after an SSH3 address, put a colon and the file or folder; a colon alone is the home',
    );
  const uri = parseUri(text);
  if (uri) return uri;
  if (startsWithDrive(text)) return undefined;
  const [, authority, path = ''] = text.match(/^((?:[^/:]*@)?\[[^\]/]*\]|[^/:]+):(.*)$/s) ?? [];
  return authority === undefined ? undefined : { destination: parseAuthority(authority), path };
}

export function formatDestination({ host, user, port, ssh3 }: Destination): string {
  if (ssh3 !== undefined) return `ssh3://${formatDestination({ host, user, port })}`;
  const bracketed = host.includes(':') ? `[${host}]` : host;
  return `${user === undefined ? '' : `${user}@`}${bracketed}${port === undefined ? '' : `:${port}`}`;
}
