// Forwards of ports that were found on a host. They run in the deck itself, on its login, and end with it.
import { ignore } from '../../base/errors';
import { endpointOf, type Listener } from '../../hosts/ports';
import { formatEndpoint, freePort } from '../../net/endpoint';
import { type Destination, formatDestination } from '../../ssh/destination';
import type { Pool } from '../../ssh/pool';
import { TunnelManager } from '../../tunnels/manager';
import { dialLocally } from '../../tunnels/modes/local-listener';
import { MAX_NAME_LENGTH, type SavedTunnel } from '../../tunnels/saved';
import { isActive, type TunnelStatus } from '../../tunnels/status';

const FIRST_OPEN_PORT = 1024;

/** The same number if nothing here answers on it, and else any. */
export async function freePortLike(wanted: number): Promise<number> {
  const answer =
    wanted < FIRST_OPEN_PORT || (await dialLocally({ host: 'localhost', port: wanted }).catch(ignore));
  if (typeof answer === 'object') answer.destroy();
  return answer ? freePort() : freePort(wanted).catch(() => freePort());
}

export const suggestedName = (destination: Destination, { port, process }: Listener): string =>
  `${destination.host}-${process ?? port}`
    .replace(/[^\p{L}\p{N}.]+/gu, '-')
    .replace(/^[-.]+|-$/g, '')
    .slice(0, MAX_NAME_LENGTH);

/** The local port of a tunnel that is running to that listener. */
export function forwardOf(
  statuses: TunnelStatus[],
  destination: Destination,
  listener: Listener,
): { name: string; port: number } | undefined {
  for (const { tunnel } of statuses.filter(isActive)) {
    const isIt =
      tunnel.mode === 'local' &&
      formatDestination(tunnel.destination) === formatDestination(destination) &&
      formatEndpoint(tunnel.remote) === formatEndpoint(endpointOf(listener));
    if (isIt && 'port' in tunnel.local) return { name: tunnel.name, port: tunnel.local.port };
  }
  return undefined;
}

export class PortForwards extends TunnelManager {
  constructor(pool: Pool) {
    super(() => pool);
  }

  async forward(destination: Destination, listener: Listener): Promise<void> {
    const port = await freePortLike(listener.port);
    const tunnel: SavedTunnel = {
      // No saved tunnel has a space in its name.
      name: `port ${port}`,
      ...{ destination, mode: 'local', local: { host: 'localhost', port }, remote: endpointOf(listener) },
    };
    await this.up(tunnel).catch(async (error: unknown) => {
      await this.down(tunnel.name);
      throw error;
    });
  }
}
