// Temporary forwards of ports that are listening on a host. They run in the deck's process, on the deck's
// login, and end when the deck quits.
import { ignore } from '../../base/errors';
import { endpointOf, type ListeningPort } from '../../hosts/ports';
import { formatEndpoint, freePort } from '../../net/endpoint';
import { type Destination, formatDestination } from '../../ssh/destination';
import type { Pool } from '../../ssh/pool';
import { TunnelManager } from '../../tunnels/manager';
import { dialLocally } from '../../tunnels/modes/local-listener';
import { MAX_NAME_LENGTH, type SavedTunnel } from '../../tunnels/saved';
import { isActive, type TunnelStatus } from '../../tunnels/status';

const FIRST_UNPRIVILEGED_PORT = 1024;

/** Picks a local port for a forward: `wanted` if it is unprivileged and unused, or else any free port. */
export async function freePortLike(wanted: number): Promise<number> {
  if (wanted < FIRST_UNPRIVILEGED_PORT) return freePort();
  // Failing to connect is the good outcome: nothing is listening on the port.
  const socket = await dialLocally({ host: 'localhost', port: wanted }).catch(ignore);
  if (!socket) return freePort(wanted).catch(() => freePort());
  socket.destroy();
  return freePort();
}

export const suggestedName = (destination: Destination, { port, process }: ListeningPort): string =>
  `${destination.host}-${process ?? port}`
    .replace(/[^\p{L}\p{N}.]+/gu, '-')
    .replace(/^[-.]+|-$/g, '')
    .slice(0, MAX_NAME_LENGTH);

/** Finds a running tunnel that forwards to `listener`, and returns its name and local port. */
export function forwardOf(
  statuses: TunnelStatus[],
  destination: Destination,
  listener: ListeningPort,
): { name: string; port: number } | undefined {
  for (const { tunnel } of statuses.filter(isActive)) {
    const isMatch =
      tunnel.mode === 'local' &&
      formatDestination(tunnel.destination) === formatDestination(destination) &&
      formatEndpoint(tunnel.remote) === formatEndpoint(endpointOf(listener));
    if (isMatch && 'port' in tunnel.local) return { name: tunnel.name, port: tunnel.local.port };
  }
  return undefined;
}

export class PortForwards extends TunnelManager {
  constructor(pool: Pool) {
    super(() => pool);
  }

  async forward(destination: Destination, listener: ListeningPort): Promise<void> {
    const port = await freePortLike(listener.port);
    const tunnel: SavedTunnel = {
      // A saved tunnel's name cannot contain a space, so this name cannot clash with one.
      name: `port ${port}`,
      destination,
      mode: 'local',
      local: { host: 'localhost', port },
      remote: endpointOf(listener),
    };
    await this.up(tunnel).catch(async (error: unknown) => {
      await this.down(tunnel.name);
      throw error;
    });
  }
}
