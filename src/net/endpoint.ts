import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { Failure, reason } from '../base/errors';
import { requireAbility } from '../system/abilities';
import { SERVICES } from '../system/paths';

export interface TcpEndpoint {
  host: string;
  port: number;
}

/** One end of a stream: a TCP address or a Unix socket. */
export type Endpoint = TcpEndpoint | { path: string };

export function formatEndpoint(endpoint: Endpoint): string {
  if ('path' in endpoint) return endpoint.path;
  return `${endpoint.host.includes(':') ? `[${endpoint.host}]` : endpoint.host}:${endpoint.port}`;
}

/**
 * Looks up the TCP port of a service name such as `http` in the services file. Returns -1 if it is unknown.
 */
function servicePort(name: string): number {
  try {
    for (const line of readFileSync(SERVICES, 'latin1').split('\n')) {
      const [official, port = '', ...aliases] = line.replace(/#.*/, '').trim().split(/\s+/);
      if (port.endsWith('/tcp') && [official, ...aliases].includes(name)) return Number.parseInt(port, 10);
    }
  } catch {
    // This machine has no list of services.
  }
  return -1;
}

export function parsePort(text: string, lowest = 1): number {
  const port = /^\+?\d{1,9}$/.test(text) ? Number(text) : servicePort(text);
  if (port < lowest || port > 65535) throw new Failure(`"${text}" is not a port from 1 to 65535`);
  return port;
}

/** Splits `host`, `host:port`, `[v6]`, `[v6]:port` or a bare IPv6 address. */
export function splitHostPort(text: string): { host: string; port?: string } {
  const match = text.match(/^\[([^\]]*)\](?::(.*))?$/) ?? text.match(/^([^:]*):([^:]*)$/);
  return match ? { host: match[1] ?? '', port: match[2] } : { host: text };
}

/**
 * Listens on a TCP address or Unix socket. Connections may be half-closed, as those through a tunnel can be.
 */
export function listenOn(
  endpoint: Endpoint,
  onSocket: (socket: Socket) => void,
  { ipv6Only = false } = {},
): Promise<Server> {
  const server = createServer({ allowHalfOpen: true, noDelay: true }, onSocket);
  return new Promise((resolve, reject) => {
    server.on('error', (cause) =>
      reject(new Failure(`listen on ${formatEndpoint(endpoint)}: ${reason(cause)}`, { cause })),
    );
    server.listen({ ...endpoint, ipv6Only, backlog: 4096 }, () => resolve(server));
  });
}

/**
 * Finds a free loopback port: `wanted`, or by default any. Throws if `wanted` is in use. The port is not
 * reserved, so another program may take it before the caller does.
 */
export async function freePort(wanted = 0): Promise<number> {
  const server = await listenOn({ host: '127.0.0.1', port: wanted }, (socket) => socket.destroy());
  const port = boundPort(server);
  await once(server.close(), 'close');
  return port;
}

export function boundPort(server: { address(): { port: number } | string | null }): number {
  const address = server.address();
  return typeof address === 'object' && address ? address.port : 0;
}

/** The longest Unix socket path that every system accepts. Node would silently truncate a longer one. */
const MAX_SOCKET_PATH_BYTES = 103;

export function checkSocketPath(at: Endpoint): void {
  if ('path' in at) requireAbility('a Unix socket');
  if ('path' in at && Buffer.byteLength(at.path) > MAX_SOCKET_PATH_BYTES)
    throw new Failure(`use ${at.path}: a socket's path can be at most ${MAX_SOCKET_PATH_BYTES} bytes`);
}
