// Lists a host's listening TCP ports, using whichever of ss, netstat, sockstat or /proc it has.
import { isIP, SocketAddress } from 'node:net';
import { withTimeout } from '../base/async';
import { Failure } from '../base/errors';
import type { TcpEndpoint } from '../net/endpoint';
import type { Connection } from '../ssh/connection';
import { MAX_SCRIPT_OUTPUT_BYTES, runScript } from '../ssh/remote-script';
import script from './ports.sh?raw';

const LISTING_SECONDS = 30;

export interface ListeningPort {
  /** `0.0.0.0` and `::` are every address. */
  address: string;
  port: number;
  /** The listening program's name. Null if another account runs it, unless we are logged in as root. */
  process: string | null;
}

type Row = [address: string | undefined, port: string | undefined, process?: string];

const splitEnd = (text = '', separator = ':'): [string, string] => {
  const at = text.lastIndexOf(separator);
  return [text.slice(0, at), text.slice(at + 1)];
};

/** /proc writes an address as 32-bit words in the machine's order, which is taken to be little-endian. */
function fromHex(hex: string): string {
  const bytes = Buffer.from(hex, 'hex').swap32();
  if (bytes.length === 4) return bytes.join('.');
  const address = bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:');
  return new SocketAddress({ address, family: 'ipv6' }).address;
}

const expandWildcard = (protocol = '', address: string): string => {
  if (address !== '*') return address;
  return protocol.includes('6') ? '::' : '0.0.0.0';
};

const READERS: Record<string, (line: string, words: string[]) => Row | undefined> = {
  ss: (line, [state, , , local]) =>
    state === 'LISTEN'
      ? [...splitEnd(local?.replace(/^\*/, '::')), line.match(/\(\("(.*?)",/)?.[1]]
      : undefined,
  netstat: (line, [, , , local, , state]) =>
    state === 'LISTEN' ? [...splitEnd(local), line.match(/LISTEN +\d+\/([^\s:]+)/)?.[1]] : undefined,
  proc: (line) => {
    const [, address, port = ''] = line.match(/ ([\dA-F]{8}|[\dA-F]{32}):([\dA-F]{4}) \S+ 0A /) ?? [];
    return address ? [fromHex(address), `${Number.parseInt(port, 16)}`] : undefined;
  },
  sockstat: (_, [, command, , , protocol, local]) => {
    const [address, port] = splitEnd(local);
    return [expandWildcard(protocol, address), port, command?.replace(/^\?+$/, '')];
  },
  bsd: (_, [protocol, , , local, , state]) => {
    const [address, port] = splitEnd(local, '.');
    return state === 'LISTEN' ? [expandWildcard(protocol, address), port] : undefined;
  },
};

/** Parses the output of ports.sh. Undefined if it does not hold a complete list. */
export function parseListeners(output: string): ListeningPort[] | undefined {
  const [, program = '', list = ''] = output.match(/^sshdeck-ports (\w+)\n(.*)\nsshdeck-ports end$/ms) ?? [];
  if (!Object.hasOwn(READERS, program)) return undefined;
  const found = new Map<string, ListeningPort>();
  for (const line of list.split('\n')) {
    const [written = '', port = '', process] = READERS[program]?.(line, line.trim().split(/\s+/)) ?? [];
    const address = written.replace(/%[^\]]*|[[\]]/g, '').replace(/^::ffff:(?=\d+\.)/, '');
    if (isIP(address) && /^[1-9]\d{0,4}$/.test(port) && Number(port) < 65_536)
      found.set(`${address} ${port}`, { address, port: Number(port), process: process || null });
  }
  return [...found.values()].sort((a, b) => a.port - b.port || isIP(a.address) - isIP(b.address));
}

export async function listListeners(connection: Connection, signal: AbortSignal): Promise<ListeningPort[]> {
  const failure = (why: string): Error => new Failure(`list the ports of ${connection.host.name}: ${why}`);
  const { output, errors } = await withTimeout(
    LISTING_SECONDS * 1000,
    runScript(connection, script, { action: 'list the ports', signal }),
    () => failure(`there was no answer in ${LISTING_SECONDS} s`),
  );
  const listeners = parseListeners(output.toString());
  if (listeners) return listeners;
  if (output.length === MAX_SCRIPT_OUTPUT_BYTES)
    throw failure(`the list is over ${MAX_SCRIPT_OUTPUT_BYTES / 2 ** 20} MiB`);
  throw failure(`${errors}${output}`.trim().split('\n')[0]?.slice(0, 200) || 'it has neither ss nor netstat');
}

/** The address at which the host itself can connect to a listener. */
export function endpointOf({ address, port }: ListeningPort): TcpEndpoint {
  return { host: { '0.0.0.0': '127.0.0.1', '::': 'localhost' }[address] ?? address, port };
}

const SCHEMES: Record<number, string> = {
  22: 'ssh',
  443: 'https',
  3306: 'mysql',
  3389: 'rdp',
  5432: 'postgresql',
  5672: 'amqp',
  5900: 'vnc',
  6379: 'redis',
  6443: 'https',
  8443: 'https',
  27017: 'mongodb',
};

/** The local URL for a forwarded port. Its scheme is guessed from the remote port's number. */
export const urlOf = (remotePort: number, localPort: number): string =>
  `${SCHEMES[remotePort] ?? 'http'}://localhost:${localPort}`;
