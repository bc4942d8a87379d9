import { requireRunnable, type SavedTunnel } from '../saved';
import type { Forwarder, TunnelHost } from './forwarder';
import { localForwarder, remoteForwarder } from './streams';

export async function forwarderFor(tunnel: SavedTunnel, host: TunnelHost): Promise<Forwarder> {
  requireRunnable(tunnel);
  switch (tunnel.mode) {
    case 'local':
      return localForwarder(host, tunnel.local, tunnel.remote);
    case 'socks':
      return localForwarder(host, tunnel.local);
    case 'remote':
      return remoteForwarder(host, tunnel.remote, tunnel.local);
    case 'socks-remote':
      return remoteForwarder(host, tunnel.remote);
    case 'udp':
      return (await import('./udp')).udpForwarder(host, tunnel.local, tunnel.remote);
    case 'mount':
      return new (await import('./mount')).Mount(host, tunnel.local.path, tunnel.remote.path);
    case 'subnet':
      return new (await import('../subnet/forwarder')).SubnetForwarder(host, tunnel);
  }
}
