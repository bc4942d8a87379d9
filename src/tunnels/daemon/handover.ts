// A forward that runs for a shell gives up its port when a saved tunnel with the same route is started, by any sshdeck.
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { ignore } from '../../base/errors';
import { formatDestination } from '../../ssh/destination';
import { type Paths, privateFolder } from '../../system/paths';
import { connectPrivately, listenPrivately } from '../../system/private-socket';
import { describeRoute, type SavedTunnel } from '../saved';
import { handoverSocketIn, persistentFolders } from './locations';

/** A deck that is suspended never answers. */
const ANSWER_MILLISECONDS = 3000;

export const routeOf = (tunnel: SavedTunnel): string =>
  `${formatDestination(tunnel.destination)} ${tunnel.mode} ${describeRoute(tunnel)}`;

async function listen(address: string, onSocket: (socket: Socket) => void): Promise<Server> {
  const server = createServer(onSocket).unref();
  await once(server.listen(address), 'listening');
  return server;
}

/** To be called while the forward is up. Resolves to a way to withdraw the offer. */
export async function offerHandover(
  paths: Paths,
  tunnel: SavedTunnel,
  stop: () => Promise<void>,
): Promise<() => void> {
  const [folder = ''] = persistentFolders(paths);
  const path = handoverSocketIn(privateFolder(folder), routeOf(tunnel));
  // Whoever left it no longer has the port.
  rmSync(path, { force: true });
  const onSocket = (socket: Socket): void => {
    socket.on('error', ignore);
    void stop().finally(() => socket.destroy());
  };
  const server = await listenPrivately(path, onSocket, listen);
  return () => server.close();
}

/** Resolves once no shell's forward has this tunnel's route. */
export async function askForHandover(paths: Paths, tunnel: SavedTunnel): Promise<void> {
  const [folder = ''] = persistentFolders(paths);
  const socket = await connectPrivately(handoverSocketIn(folder, routeOf(tunnel)));
  if (!socket) return;
  socket.setTimeout(ANSWER_MILLISECONDS, () => socket.destroy());
  await new Promise((resolve) => socket.on('error', ignore).on('close', resolve).resume());
}
