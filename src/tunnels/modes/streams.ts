// The four modes that carry TCP streams: a listener at one end, and a fixed or SOCKS target at the other.
import { existsSync } from 'node:fs';
import type { Server } from 'node:net';
import type { Duplex } from 'node:stream';
import { withTimeout } from '../../base/async';
import { Failure, ignore, reason } from '../../base/errors';
import { shellQuote } from '../../base/text';
import { type Endpoint, formatEndpoint, splitHostPort, type TcpEndpoint } from '../../net/endpoint';
import { abortStream } from '../../net/splice';
import type { Connection, RemoteListener } from '../../ssh/connection';
import { RefusedError } from '../../ssh/errors';
import { runScript } from '../../ssh/remote-script';
import { hasFreeDescriptors } from '../../system/descriptors';
import { MAX_CONNECTIONS } from '../traffic';
import { type Forwarder, TakenDown, type TunnelHost } from './forwarder';
import { dialLocally, listenLocally } from './local-listener';
import { readSocksRequest, type SocksRequest } from './socks';

const SOCKET_CHECK_MILLISECONDS = 2000;

/** File descriptors that are kept free for the next login, the log and `tunnel list`. */
const SPARE_DESCRIPTORS = 12;

/**
 * Why no new connection can be taken, or undefined if one can. Out of file descriptors, Node would drop each
 * new connection silently, so we stop a little earlier and report it.
 */
function whyFull({ traffic }: TunnelHost): string | undefined {
  if (traffic.open >= MAX_CONNECTIONS) return `a tunnel carries at most ${MAX_CONNECTIONS} at once`;
  if (hasFreeDescriptors(SPARE_DESCRIPTORS)) return undefined;
  return 'too many open files; raise "ulimit -n", stop all tunnels and start them again';
}

/**
 * Connects one incoming connection to its target. Without a fixed target, it reads one from the client's
 * SOCKS request.
 */
async function carry(
  host: TunnelHost,
  incoming: Duplex,
  target: Endpoint | undefined,
  reach: (target: Endpoint) => Promise<Duplex>,
  join: (outgoing: Duplex) => void,
): Promise<void> {
  const beganAt = performance.now();
  const refusal = whyFull(host);
  if (refusal) {
    host.reportFailure(new Failure(`closed a connection: ${refusal}`));
    abortStream(incoming.on('error', ignore));
    return;
  }
  if (!host.traffic.admit(incoming)) return;
  let request: SocksRequest | undefined;
  try {
    if (!target) request = await readSocksRequest(incoming);
    const outgoing = await reach(target ?? (request as SocksRequest).target);
    if (request) incoming.write(request.granted);
    host.reportSuccess(beganAt);
    join(outgoing);
  } catch (error) {
    host.reportFailure(error);
    if (target) abortStream(incoming);
    else incoming.resume().end(request?.refused, () => incoming.destroy());
  }
}

export function forwardThroughHost(host: TunnelHost, socket: Duplex, target: Endpoint | undefined): void {
  void carry(
    host,
    socket,
    target,
    (to) => host.dial(to),
    (channel) => host.traffic.join(socket, channel),
  );
}

export function localForwarder(host: TunnelHost, at: Endpoint, target?: Endpoint): Forwarder {
  let servers: Server[] = [];
  let timer: NodeJS.Timeout | undefined;
  const listen = async (): Promise<void> => {
    for (const server of servers.splice(0)) server.close();
    servers = await listenLocally(at, (socket) => forwardThroughHost(host, socket, target));
  };
  /** Listens again if the socket file has gone, as it does when a logout deletes the runtime folder. */
  const restore = (path: string): void => {
    if (!existsSync(path))
      listen().then(
        () => host.reportSuccess(),
        (error: unknown) => host.reportFailure(error),
      );
  };
  return {
    async open() {
      await listen();
      if ('path' in at) timer = setInterval(restore, SOCKET_CHECK_MILLISECONDS, at.path).unref();
    },
    attach: async (connection) => target && connection.prepareDial?.(target),
    close() {
      clearInterval(timer);
      for (const server of servers) server.close();
    },
  };
}

/** PermitRemoteOpen: where a client of a remote SOCKS listener may go from this machine. */
function isPermitted({ host, port }: TcpEndpoint, permitted: string[]): boolean {
  return permitted.some((entry) => {
    const allowed = splitHostPort(entry);
    return (
      entry === 'any' ||
      (['*', host].includes(allowed.host) && ['*', String(port)].includes(allowed.port ?? ''))
    );
  });
}

/** `onAllocated` is told the port that the server chose, where port 0 was asked for. */
export function remoteForwarder(
  host: TunnelHost,
  at: Endpoint,
  target?: Endpoint,
  onAllocated?: (port: number) => void,
): Forwarder {
  let current: { connection: Connection; listener: RemoteListener } | undefined;

  const onStream = (connection: Connection) => (stream: Duplex) => {
    const reach = async (to: Endpoint): Promise<Duplex> => {
      if (!target && 'port' in to && !isPermitted(to, connection.host.options.permitRemoteOpen)) {
        throw new Failure(`reach ${formatEndpoint(to)}: PermitRemoteOpen does not allow it`);
      }
      return dialLocally(to).catch((error: unknown) =>
        Promise.reject(new Failure(`reach ${formatEndpoint(to)}: ${reason(error)}`)),
      );
    };
    void carry(host, stream, target, reach, (socket) => host.traffic.join(socket, stream));
  };

  // Removes the socket file that sshd leaves behind, since sshd refuses to listen there while it exists. A
  // failure is ignored here, and shows up as that refusal.
  const removeSocket = async (connection: Connection, condition = 'true'): Promise<void> => {
    if ('path' in at)
      await runScript(connection, `f=${shellQuote(at.path)}; test -S "$f" && ${condition} && rm -f -- "$f"`, {
        action: `remove ${at.path}`,
        isOptional: true,
      }).catch(ignore);
  };

  /**
   * Retries a refused Unix socket after removing it. After a crash nothing proves that the socket was ours,
   * so it is removed only if nothing listens on it.
   */
  const listenOverStale = async (connection: Connection, refusal: unknown): Promise<RemoteListener> => {
    const isSuspect = 'path' in at && refusal instanceof RefusedError;
    if (!isSuspect) throw refusal;
    const probe = await connection.dial(at).catch(ignore);
    if (probe) {
      probe.destroy();
      throw refusal;
    }
    await removeSocket(connection, '! grep -qsF -- " $f" /proc/net/unix');
    return connection.listen(at, onStream(connection));
  };

  return {
    async attach(connection) {
      if (current) await removeSocket(connection);
      const address = 'host' in at && at.host === '*' ? { ...at, host: '' } : at;
      const listening = connection.listen(address, onStream(connection));
      const listener = await listening.catch((refusal: unknown) => listenOverStale(connection, refusal));
      if (host.signal.aborted) listener.close();
      if ('port' in at && at.port === 0 && listener.port) onAllocated?.(listener.port);
      current = { connection, listener };
    },
    async close() {
      if (!current) return;
      current.listener.close();
      // Only `tunnel down` removes the socket file, since quitting should not open a session. Otherwise the
      // file stays, as it does after ssh, and the next start removes it.
      if (!(host.signal.reason instanceof TakenDown)) return;
      await withTimeout(2000, removeSocket(current.connection), () => new Error('late')).catch(ignore);
    },
  };
}
