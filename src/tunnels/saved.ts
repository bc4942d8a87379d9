// A tunnel as it is written down. The running one is in running.ts.
import { type Endpoint, formatEndpoint, parsePort, splitHostPort } from '../base/endpoint';
import { Failure, reason } from '../base/errors';
import { expandHome, type Variables } from '../base/paths';
import type { TomlTable } from '../base/toml-file';
import { quoteArgument } from '../ssh/config/syntax';
import { checkDestination, type Destination, parseDestination } from '../ssh/destination';

export const MODES = ['local', 'remote', 'socks', 'socks-remote'] as const;
export type Mode = (typeof MODES)[number];

export type Route =
  | { mode: 'local' | 'remote'; local: Endpoint; remote: Endpoint }
  | { mode: 'socks'; local: Endpoint }
  | { mode: 'socks-remote'; remote: Endpoint };

export type SavedTunnel = Route & { name: string; group?: string; destination: Destination };

export const MAX_NAME = 64;
const SHORT_MODES: Record<string, Mode> = { l: 'local', '-l': 'local', r: 'remote', '-r': 'remote' };
const KEYS = ['name', 'host', 'mode', 'local', 'remote', 'user', 'port', 'identity', 'group', 'keep_alive'];

/** Something is wrong with one key of a tunnel. */
export class FieldError extends Failure {
  constructor(
    readonly key: string,
    message: string,
  ) {
    super(message);
  }
}

/** One `[[tunnels]]` table, read as boring reads it: keys in any case, and variables in values. */
class Fields {
  private readonly keys: Map<string, string>;

  constructor(
    private readonly table: TomlTable,
    private readonly variables: Variables,
  ) {
    this.keys = new Map(Object.keys(table).map((key) => [key.toLowerCase(), key]));
    const unknown = Object.keys(table).find((key) => !KEYS.includes(key.toLowerCase()));
    if (unknown) throw new FieldError(unknown, `"${unknown}" is not one of ${KEYS.join(', ')}`);
  }

  optional<T>(key: string, read: (text: string) => T): T | undefined {
    return this.reading(key, (value) => {
      if (typeof value !== 'string' && typeof value !== 'number')
        throw new Failure('it must be text or a number');
      const text = this.expand(String(value)).trim();
      return text === '' ? undefined : read(text);
    });
  }

  required<T>(key: string, read: (text: string) => T): T {
    const value = this.optional(key, read);
    if (value === undefined) throw new FieldError(key, `"${key}" is missing`);
    return value;
  }

  private reading<T>(key: string, read: (value: unknown) => T): T | undefined {
    const spelled = this.keys.get(key) ?? key;
    try {
      return this.table[spelled] === undefined ? undefined : read(this.table[spelled]);
    } catch (error) {
      throw new FieldError(spelled, `${key}: ${reason(error)}`);
    }
  }

  private expand(text: string): string {
    return text.replace(/\$(?:\{(\w+)(?::-([^}]*))?\}|([a-z_]\w*))/gi, (whole, braced, fallback, bare) => {
      const value = this.variables[braced ?? bare] || fallback;
      if (typeof value !== 'string') throw new Failure(`${whole} is not set`);
      return value;
    });
  }
}

function label(text: string): string {
  if (text.length <= MAX_NAME && /^[\p{L}\p{N}][^\s*?[\p{Cc}]*$/u.test(text)) return text;
  throw new Failure(
    `it must start with a letter or digit, have no spaces, *, ? or [, and be at most ${MAX_NAME} long`,
  );
}

function mode(text: string): Mode {
  const found = MODES.find((known) => known === (SHORT_MODES[text.toLowerCase()] ?? text.toLowerCase()));
  if (!found) throw new Failure(`"${text}" is not one of ${MODES.join(', ')}`);
  return found;
}

/** A number is a port on localhost, and text with no colon is a Unix socket. */
export function parseEndpoint(text: string): Endpoint {
  if (/^[-+]?[\d.]+$/.test(text)) return { host: 'localhost', port: parsePort(text) };
  if (!text.includes(':') || /^[~/]/.test(text)) return { path: text };
  const { host, port } = splitHostPort(text);
  if (port === undefined) throw new Failure(`"${text}" has no port; an IPv6 address is written [::1]:80`);
  return { host: host || '*', port: parsePort(port) };
}

export function keepAlive(text: string): number {
  if (/^\d{1,5}$/.test(text)) return Number(text);
  throw new Failure(`"${text}" is not a number of seconds`);
}

function routeOf(fields: Fields, home: string): Route {
  const local = (): Endpoint => fields.required('local', (text) => parseEndpoint(expandHome(text, home)));
  const remote = (): Endpoint => fields.required('remote', parseEndpoint);
  const chosen = fields.optional('mode', mode) ?? 'local';
  switch (chosen) {
    case 'local':
    case 'remote':
      return { mode: chosen, local: local(), remote: remote() };
    case 'socks':
      return { mode: chosen, local: local() };
    case 'socks-remote':
      return { mode: chosen, remote: remote() };
  }
}

export interface Surroundings {
  variables: Variables;
  home: string;
  /** The file's own `keep_alive`. */
  keepAlive?: number;
}

export function parseTunnel(table: TomlTable, around: Surroundings): SavedTunnel {
  const fields = new Fields(table, around.variables);
  const name = fields.required('name', label);
  const named = fields.required('host', parseDestination);
  const identity = fields.optional('identity', String);
  const seconds = fields.optional('keep_alive', keepAlive) ?? around.keepAlive;
  const destination: Destination = {
    host: named.host,
    user: fields.optional('user', (user) => checkDestination({ ...named, user }).user) ?? named.user,
    port: fields.optional('port', parsePort) ?? named.port,
    options: [
      ...(identity === undefined ? [] : [`IdentityFile ${quoteArgument(identity)}`]),
      ...(seconds === undefined ? [] : [`ServerAliveInterval ${seconds}`]),
    ],
  };
  return { name, group: fields.optional('group', label), destination, ...routeOf(fields, around.home) };
}

/** The two ends in words. The local one is always first. */
export function endsOf(route: Route): { local: string; remote: string; arrow: '→' | '←' } {
  return {
    local: 'local' in route ? formatEndpoint(route.local) : 'anywhere (SOCKS)',
    remote: 'remote' in route ? formatEndpoint(route.remote) : 'anywhere (SOCKS)',
    arrow: route.mode.endsWith('remote') ? '←' : '→',
  };
}

export function describeRoute(route: Route): string {
  const { local, arrow, remote } = endsOf(route);
  return `${local} ${arrow} ${remote}`;
}
