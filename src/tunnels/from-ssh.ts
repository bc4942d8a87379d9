// Converts ssh's forwards (-L, -R, -D and their config lines) to tunnel entries.
import { type Endpoint, formatEndpoint } from '../net/endpoint';
import type { Forward } from '../ssh/config/forwards';
import type { Host } from '../ssh/config/host';
import type { TunnelEntry } from './file';

export function entryForForward(
  kind: 'L' | 'R' | 'D',
  { listen, target }: Forward,
  everywhere = false,
): TunnelEntry {
  const spell = (end: Endpoint | undefined): string | number | undefined => {
    if (end && 'host' in end && end.host === '') return everywhere ? `*:${end.port}` : end.port;
    return end && formatEndpoint(end);
  };
  if (kind === 'R')
    return { mode: target ? 'remote' : 'socks-remote', local: spell(target), remote: spell(listen) };
  return { mode: target ? 'local' : 'socks', local: spell(listen), remote: spell(target) };
}

/** The forwards that a host's config asks for, each named after the host and where it listens. */
export function entriesForHost({ name, options }: Host): TunnelEntry[] {
  const kinds = [
    ['L', options.localForward],
    ['R', options.remoteForward],
    ['D', options.dynamicForward],
  ] as const;
  return kinds.flatMap(([kind, forwards]) =>
    forwards.map((forward) => {
      const where = 'port' in forward.listen ? forward.listen.port : forward.listen.path.split('/').at(-1);
      const label = `${name}-${kind === 'R' ? 'r' : ''}${where}`.replace(/^[^\p{L}\p{N}]+|[\s*?[\]$]/gu, '');
      return {
        name: label.slice(0, 64),
        host: name,
        ...entryForForward(kind, forward, kind !== 'R' && options.gatewayPorts),
      };
    }),
  );
}
