// Finds the addresses that the SSH connection itself goes to, which must never be redirected into its own
// tunnel.
import { lookup } from 'node:dns/promises';
import { readFileSync } from 'node:fs';
import { emptyOnError } from '../../base/errors';
import type { TcpEndpoint } from '../../net/endpoint';
import { SshConfig } from '../../ssh/config/load';
import type { Destination } from '../../ssh/destination';
import type { Environment } from '../../ssh/environment';
import { firstHopOf } from '../../ssh/reachability';
import { descendantsOf, openFilesOf } from '../../system/processes';
import { fromProcHex, isAddress } from './network';

const ESTABLISHED = '01';

export async function firstHop(destination: Destination, environment: Environment): Promise<TcpEndpoint> {
  const { options } = await firstHopOf(destination, new SshConfig(environment));
  return { host: options.hostName, port: options.port };
}

export async function resolveEndpoint({ host, port }: TcpEndpoint): Promise<TcpEndpoint[]> {
  const found = await lookup(host, { all: true }).catch(() => []);
  return found.filter(({ address }) => isAddress(address)).map(({ address }) => ({ host: address, port }));
}

/**
 * The remote ends of our child processes' TCP connections. This is the only way to see where a ProxyCommand
 * really connects.
 */
export function peersOfChildren(): TcpEndpoint[] {
  const descriptors = descendantsOf(process.pid).flatMap(openFilesOf);
  return ['tcp', 'tcp6']
    .flatMap((table) => emptyOnError(() => readFileSync(`/proc/net/${table}`, 'utf8').split('\n')))
    .map((row) => row.trim().split(/\s+/))
    .filter((columns) => columns[3] === ESTABLISHED && descriptors.includes(`socket:[${columns[9]}]`))
    .map((columns) => {
      const [address = '', port = ''] = columns[2]?.split(':') ?? [];
      return { host: fromProcHex(address.replace(/^0{16}FFFF0000/, '')), port: Number.parseInt(port, 16) };
    });
}
