// Lets a saved tunnel take over the port of a shell's forward with the same route, even from another sshdeck
// process.
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { ignore } from '../../base/errors';
import { formatDestination } from '../../ssh/destination';
import { type Paths, privateFolder } from '../../system/paths';
import { connectPrivately, listenPrivately } from '../../system/private-socket';
import { describeRoute, type SavedTunnel } from '../saved';
import { handoverSocketIn, persistentFolders } from './locations';

/** The timeout is needed because a suspended deck never answers. */
const ANSWER_MILLISECONDS = 3000;

export const routeOf = (tunnel: SavedTunnel): string =>
  `${formatDestination(tunnel.destination)} ${tunnel.mode} ${describeRoute(tunnel)}`;

async function listen(address: string, onSocket: (socket: Socket) => void): Promise<Server> {
  const server = createServer(onSocket).unref();
  await once(server.listen(address), 'listening');
  return server;
}

/**
 * Listens for a request to hand over, and calls `stop` when one comes. Call this while the forward is up.
 * Resolves to a function that withdraws the offer.
 */
export async function offerHandover(
  paths: Paths,
  tunnel: SavedTunnel,
  stop: () => Promise<void>,
): Promise<() => void> {
  const [folder = ''] = persistentFolders(paths);
  const path = handoverSocketIn(privateFolder(folder), routeOf(tunnel));
  // Any socket already there is stale, since we hold the port now.
  rmSync(path, { force: true });
  const onSocket = (socket: Socket): void => {
    socket.on('error', ignore);
    void stop().finally(() => socket.destroy());
  };
  const server = await listenPrivately(path, onSocket, listen);
  return () => server.close();
}

/**
 * Asks a shell's forward with this tunnel's route, if there is one, to stop. Resolves once it has, or after
 * the timeout.
 */
export async function askForHandover(paths: Paths, tunnel: SavedTunnel): Promise<void> {
  const [folder = ''] = persistentFolders(paths);
  const socket = await connectPrivately(handoverSocketIn(folder, routeOf(tunnel)));
  if (!socket) return;
  socket.setTimeout(ANSWER_MILLISECONDS, () => socket.destroy());
  await new Promise((resolve) => socket.on('error', ignore).on('close', resolve).resume());
}
