import type { SavedTunnel } from '../saved';
import type { Forwarder, TunnelHost } from './forwarder';
import { localForwarder, remoteForwarder } from './streams';

export async function forwarderFor(tunnel: SavedTunnel, host: TunnelHost): Promise<Forwarder> {
  switch (tunnel.mode) {
    case 'local':
      return localForwarder(host, tunnel.local, tunnel.remote);
    case 'socks':
      return localForwarder(host, tunnel.local);
    case 'remote':
      return remoteForwarder(host, tunnel.remote, tunnel.local);
    case 'socks-remote':
      return remoteForwarder(host, tunnel.remote);
  }
}
