import { chmodSync, lstatSync, rmSync } from 'node:fs';
import { connect, type Server, type Socket } from 'node:net';
import { errorCode } from '../../base/errors';
import { checkSocketPath, type Endpoint, listenOn } from '../../net/endpoint';

export async function dialLocally(target: Endpoint): Promise<Socket> {
  checkSocketPath(target);
  const socket = connect({ ...target, allowHalfOpen: true, noDelay: true });
  return new Promise((resolve, reject) => {
    socket.once('connect', () => resolve(socket)).on('error', reject);
  });
}

/** Removes a socket that nothing listens on any more. Any other file is left for `listen` to report. */
export async function clearStaleSocket(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  await dialLocally({ path }).then(
    (socket) => socket.destroy(),
    (error: unknown) => {
      if (errorCode(error) === 'ECONNREFUSED') rmSync(path, { force: true });
    },
  );
}

/**
 * The addresses to listen on: `localhost` is both loopback addresses, and `*` is both wildcard addresses. The
 * IPv6 one may not be available.
 */
export function bindAddressesOf(host: string): [string, string?] {
  if (host === 'localhost') return ['127.0.0.1', '::1'];
  return host === '*' ? ['0.0.0.0', '::'] : [host];
}

export async function listenLocally(at: Endpoint, onSocket: (socket: Socket) => void): Promise<Server[]> {
  if ('path' in at) {
    checkSocketPath(at);
    await clearStaleSocket(at.path);
    const server = await listenOn(at, onSocket);
    chmodSync(at.path, 0o600);
    return [server];
  }
  const [first, second] = bindAddressesOf(at.host);
  const server = await listenOn({ ...at, host: first }, onSocket);
  try {
    return second
      ? [server, await listenOn({ ...at, host: second }, onSocket, { ipv6Only: true })]
      : [server];
  } catch (error) {
    // Missing IPv6 is fine. But another program on ::1 would get the connections made to "localhost", so that
    // is an error.
    if (errorCode((error as Error).cause) !== 'EADDRINUSE') return [server];
    server.close();
    throw error;
  }
}
