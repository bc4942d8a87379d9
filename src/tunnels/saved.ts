// The definition of a tunnel, as saved in tunnels.toml. running.ts has the tunnel at run time.

import { isAbsolute } from 'node:path';
import { Failure, reason } from '../base/errors';
import { type Endpoint, formatEndpoint, parsePort, splitHostPort, type TcpEndpoint } from '../net/endpoint';
import { quoteArgument } from '../ssh/config/syntax';
import { checkDestination, type Destination, parseDestination } from '../ssh/destination';
import type { TomlTable } from '../storage/toml-file';
import { requireAbility } from '../system/abilities';
import { expandHome, type Variables } from '../system/paths';
import { FieldError, Fields } from './fields';
import { checkNetworkCount, formatSubnet, parseInterface, parseSubnet } from './subnet/network';

export const MODES = ['local', 'remote', 'socks', 'socks-remote', 'udp', 'subnet', 'mount'] as const;
export type Mode = (typeof MODES)[number];

export type TunnelRoute =
  | { mode: 'local' | 'remote'; local: Endpoint; remote: Endpoint }
  | { mode: 'socks'; local: Endpoint }
  | { mode: 'socks-remote'; remote: Endpoint }
  | { mode: 'udp'; local: TcpEndpoint; remote: TcpEndpoint }
  | { mode: 'mount'; local: { path: string }; remote: { path: string } }
  | SubnetRoute;

export interface SubnetRoute {
  mode: 'subnet';
  subnets: string[];
  exclude: string[];
  autoNets: boolean;
  dns: boolean;
  dnsServer?: TcpEndpoint;
  dnsDomains: string[];
  /** The container bridges whose traffic also goes through the tunnel. */
  containers?: string[];
}

export type SavedTunnel = TunnelRoute & {
  name: string;
  group?: string;
  destination: Destination;
  /** The table that the tunnel was parsed from, if it uses a `$VARIABLE`. See `withVariables`. */
  source?: { table: TomlTable } & Omit<ParseContext, 'variables'>;
};

export const MAX_NAME_LENGTH = 64;
const MAX_NETWORKS_SHOWN = 10;
const SHORT_MODES: Record<string, Mode> = { l: 'local', '-l': 'local', r: 'remote', '-r': 'remote' };
const KEYS = ['name', 'host', 'mode', 'local', 'remote', 'user', 'port', 'identity', 'group', 'keep_alive'];
const SUBNET_KEYS = ['subnets', 'exclude', 'auto_nets', 'dns', 'dns_server', 'dns_domains', 'containers'];
/** The bridges of Docker, Podman, LXC, LXD, Incus and libvirt. */
const CONTAINER_INTERFACES = ['docker*', 'br-*', 'podman*', 'cni*', 'lxcbr*', 'lxdbr*', 'incusbr*', 'virbr*'];

function label(text: string): string {
  if (text.length > MAX_NAME_LENGTH) throw new Failure(`it is longer than ${MAX_NAME_LENGTH} characters`);
  if (!/^[\p{L}\p{N}]/u.test(text)) throw new Failure('it must start with a letter or digit');
  if (/[\s*?[\p{Cc}]/u.test(text)) throw new Failure('it must have no spaces, *, ? or [');
  return text;
}

function mode(text: string): Mode {
  const found = MODES.find((known) => known === (SHORT_MODES[text.toLowerCase()] ?? text.toLowerCase()));
  if (!found) throw new Failure(`"${text}" is not one of ${MODES.join(', ')}`);
  return found;
}

/** A number is a port on localhost, and text with no colon is a Unix socket. */
function parseEndpoint(text: string): Endpoint {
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

function hostAndPort(text: string): TcpEndpoint {
  const endpoint = parseEndpoint(text);
  if ('path' in endpoint) throw new Failure(`"${text}" is not a port or host:port`);
  return endpoint;
}

function mountPoint(path: string): string {
  if (!isAbsolute(path)) throw new Failure('a mount point must start with / or ~/');
  return path;
}

function resolver(text: string): TcpEndpoint {
  const { host, port = '53' } = splitHostPort(text);
  return { host, port: parsePort(port) };
}

function subnetRoute(fields: Fields): SubnetRoute {
  const dnsServer = fields.optional('dns_server', resolver);
  const dnsDomains = fields.list('dns_domains', (domain) =>
    domain.toLowerCase().replace(/^[*~]?\.?|\.$/g, ''),
  );
  const subnet = (text: string): string => formatSubnet(parseSubnet(text));
  const containers = fields.listOrFlag('containers', parseInterface, CONTAINER_INTERFACES);
  const route: SubnetRoute = {
    mode: 'subnet',
    subnets: fields.list('subnets', subnet),
    exclude: fields.list('exclude', subnet),
    autoNets: fields.flag('auto_nets') ?? false,
    dns: fields.flag('dns') ?? (dnsServer !== undefined || dnsDomains.length > 0),
    dnsServer,
    dnsDomains,
    containers: containers.length > 0 ? containers : undefined,
  };
  try {
    checkNetworkCount(route);
  } catch (error) {
    throw new FieldError('subnets', reason(error));
  }
  if (route.subnets.length === 0 && !route.autoNets && !route.dns)
    throw new FieldError('subnets', '"subnets" is missing');
  return route;
}

function routeOf(fields: Fields, home: string): TunnelRoute {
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
    case 'udp':
      return {
        mode: chosen,
        local: fields.required('local', hostAndPort),
        remote: fields.required('remote', hostAndPort),
      };
    case 'mount':
      return {
        mode: chosen,
        local: { path: fields.required('local', (text) => mountPoint(expandHome(text, home))) },
        remote: { path: fields.optional('remote', String) ?? '~' },
      };
    case 'subnet':
      return subnetRoute(fields);
  }
}

export interface ParseContext {
  variables: Variables;
  home: string;
  /** The file's top-level `keep_alive`, which is the default for its tunnels. */
  keepAlive?: number;
}

export function parseTunnel(table: TomlTable, around: ParseContext): SavedTunnel {
  const fields = new Fields(table, around.variables, [...KEYS, ...SUBNET_KEYS]);
  const name = fields.required('name', label);
  const named = fields.required('host', parseDestination);
  const identity = fields.optional('identity', String);
  const seconds = fields.optional('keep_alive', keepAlive) ?? around.keepAlive;
  const destination: Destination = {
    host: named.host,
    ssh3: named.ssh3,
    user: fields.optional('user', (user) => checkDestination({ ...named, user }).user) ?? named.user,
    port: fields.optional('port', parsePort) ?? named.port,
    options: [
      ...(identity === undefined ? [] : [`IdentityFile ${quoteArgument(identity)}`]),
      ...(seconds === undefined ? [] : [`ServerAliveInterval ${seconds}`]),
    ],
  };
  const group = fields.optional('group', label);
  const { home } = around;
  const source = JSON.stringify(table).includes('$')
    ? { table, home, keepAlive: around.keepAlive }
    : undefined;
  return { name, group, destination, ...routeOf(fields, home), source };
}

/** Parses the tunnel again with other environment variables. Its name stays the same. */
export function withVariables(tunnel: SavedTunnel, variables: Variables): SavedTunnel {
  if (!tunnel.source) return tunnel;
  const { table, ...around } = tunnel.source;
  return { ...parseTunnel(table, { ...around, variables }), name: tunnel.name };
}

/**
 * The two ends of a route, for display. The local end is always shown first, and the arrow gives the
 * direction.
 */
export function endsOf(route: TunnelRoute): { local: string; remote: string; arrow: '→' | '←' } {
  if (route.mode === 'subnet') {
    const parts = [
      ...route.subnets.slice(0, MAX_NETWORKS_SHOWN),
      ...(route.subnets.length > MAX_NETWORKS_SHOWN
        ? [`${route.subnets.length - MAX_NETWORKS_SHOWN} more`]
        : []),
      ...(route.autoNets ? ["the server's routes"] : []),
      ...(route.dns ? ['DNS'] : []),
    ];
    return { local: 'this machine', remote: parts.join(', '), arrow: '→' };
  }
  return {
    local: 'local' in route ? formatEndpoint(route.local) : 'anywhere (SOCKS)',
    remote: 'remote' in route ? formatEndpoint(route.remote) : 'anywhere (SOCKS)',
    arrow: route.mode.endsWith('remote') ? '←' : '→',
  };
}

export function describeRoute(route: TunnelRoute): string {
  const { local, arrow, remote } = endsOf(route);
  return `${local} ${arrow} ${remote}`;
}

/** Throws if this system cannot run the tunnel, as can happen when the file is shared between machines. */
export function requireRunnable(tunnel: SavedTunnel): void {
  if (tunnel.mode === 'mount') requireAbility('a mount');
  if (tunnel.mode === 'subnet') requireAbility('a subnet tunnel');
  if ('local' in tunnel && tunnel.local && 'path' in tunnel.local) requireAbility('a Unix socket');
}
