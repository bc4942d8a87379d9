// What the SSH link itself connects to, which must never be sent into its own tunnel.
import { lookup } from 'node:dns/promises';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import type { TcpEndpoint } from '../../base/endpoint';
import { SshConfig } from '../../ssh/config/load';
import { resolveHost } from '../../ssh/config/resolve';
import { MAX_JUMPS } from '../../ssh/connect';
import type { Destination } from '../../ssh/destination';
import type { Environment } from '../../ssh/environment';
import { fromProcHex, isAddress } from './network';

const ESTABLISHED = '01';

export async function firstHop(destination: Destination, environment: Environment): Promise<TcpEndpoint> {
  let { options } = await resolveHost(new SshConfig(environment), destination);
  for (let jumps = 0; options.proxyJump[0] && jumps < MAX_JUMPS; jumps++) {
    ({ options } = await resolveHost(new SshConfig({ ...environment, options: [] }), options.proxyJump[0]));
  }
  return { host: options.hostName, port: options.port };
}

export async function addressesOf({ host, port }: TcpEndpoint): Promise<TcpEndpoint[]> {
  const found = await lookup(host, { all: true }).catch(() => []);
  return found.filter(({ address }) => isAddress(address)).map(({ address }) => ({ host: address, port }));
}

/** Processes come and go while /proc is being read. */
function quietly<T>(read: () => T[]): T[] {
  try {
    return read();
  } catch {
    return [];
  }
}

function descendants(pid: string): string[] {
  return quietly(() =>
    readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean),
  ).flatMap((child) => [child, ...descendants(child)]);
}

/** Where our child processes are connected to. Only this shows where a ProxyCommand really goes. */
export function peersOfChildren(): TcpEndpoint[] {
  const descriptors = descendants(String(process.pid)).flatMap((pid) =>
    quietly(() => readdirSync(`/proc/${pid}/fd`)).flatMap((fd) =>
      quietly(() => [readlinkSync(`/proc/${pid}/fd/${fd}`)]),
    ),
  );
  return ['tcp', 'tcp6']
    .flatMap((table) => quietly(() => readFileSync(`/proc/net/${table}`, 'utf8').split('\n')))
    .map((row) => row.trim().split(/\s+/))
    .filter((columns) => columns[3] === ESTABLISHED && descriptors.includes(`socket:[${columns[9]}]`))
    .map((columns) => {
      const [address = '', port = ''] = columns[2]?.split(':') ?? [];
      return { host: fromProcHex(address.replace(/^0{16}FFFF0000/, '')), port: Number.parseInt(port, 16) };
    });
}
