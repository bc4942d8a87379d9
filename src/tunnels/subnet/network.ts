import { isIP } from 'node:net';
import { Failure } from '../../base/errors';
import { parsePort } from '../../net/endpoint';

/** Accepts only hex digits, dots and colons, so that an address is safe to put into a firewall rule. */
export const isAddress = (text: unknown): text is string =>
  typeof text === 'string' && /^[\da-f.:]+$/i.test(text) && isIP(text) !== 0;

/**
 * Normalises a network to `address/bits`. Also accepts a single address, and sshuttle's short forms such as
 * `0/0` and `10/8`.
 */
export function parseNetwork(text: string): string {
  const [typed = '', bits, ...extra] = text.split('/');
  const isShort = bits !== undefined && /^\d+(\.\d+){0,2}$/.test(typed);
  const address = isShort ? [...typed.split('.'), 0, 0, 0].slice(0, 4).join('.') : typed;
  const most = address.includes(':') ? 128 : 32;
  if (!isAddress(address) || extra.length > 0 || !/^\d{1,3}$/.test(bits ?? '0') || Number(bits ?? 0) > most) {
    throw new Failure(`"${text}" is not a network such as 10.0.0.0/8`);
  }
  return `${address.toLowerCase()}/${Number(bits ?? most)}`;
}

const MAX_NETWORKS = 10_000;

export function checkNetworkCount({ subnets, exclude }: Record<'subnets' | 'exclude', unknown[]>): void {
  const count = subnets.length + exclude.length;
  if (count > MAX_NETWORKS)
    throw new Failure(`there are ${count} networks, and the limit is ${MAX_NETWORKS}`);
}

/** One entry of `subnets` or `exclude`. */
export interface Subnet {
  /** An address, or a name. */
  host: string;
  bits?: number;
  ports?: [first: number, last: number];
}

const NAME = /^(?=.*[a-z])\w[\w-]*(\.[\w-]+)*\.?$/i;

/**
 * Parses sshuttle's syntax: a network, an address or a name, optionally with `:port` or `:first-last`. With a
 * port, IPv6 goes in brackets.
 */
export function parseSubnet(text: string): Subnet {
  const [, bracketed, plain, first, last = first] =
    text.match(/^(?:\[(.+)\]|([^:]+))(?::(\d+)(?:-(\d+))?)?$/) ?? [];
  const where = bracketed ?? plain ?? text;
  const ports: Subnet['ports'] = first && last ? [parsePort(first), parsePort(last)] : undefined;
  if (ports && ports[0] > ports[1]) throw new Failure(`"${text}" has its ports the wrong way round`);
  const [, name = '', bits] = where.match(/^([^/]*)(?:\/([12]?\d|3[0-2]))?$/) ?? [];
  if (name.length <= 253 && NAME.test(name))
    return { host: name.toLowerCase(), bits: bits ? Number(bits) : undefined, ports };
  const [host = '', width] = parseNetwork(where).split('/');
  return { host, bits: Number(width), ports };
}

export function formatSubnet({ host, bits, ports }: Subnet): string {
  const where = bits === undefined ? host : `${host}/${bits}`;
  if (!ports) return where;
  return `${host.includes(':') ? `[${where}]` : where}:${[...new Set(ports)].join('-')}`;
}

/** The name of a network interface, perhaps with a `*` at its end. */
export function parseInterface(text: unknown): string {
  if (typeof text === 'string' && /^[\w.-]{1,15}\*?$/.test(text) && text.length <= 15) return text;
  throw new Failure(`"${text}" is not the name of an interface, such as docker0 or br-*`);
}

export const ipv6From = (bytes: Buffer): string => bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:');

/** The address in a row of /proc/net/tcp or /proc/net/route: 32-bit words, each in little-endian hex. */
export function fromProcHex(hex: string): string {
  const bytes = Buffer.from(hex, 'hex').swap32();
  return bytes.length === 4 ? bytes.join('.') : ipv6From(bytes);
}

/** The networks in /proc/net/route and /proc/net/ipv6_route, except default, local and multicast routes. */
export function parseRoutes(text: string): string[] {
  const networks = text.split('\n').flatMap((line) => {
    const [, ipv4, mask = ''] = line.match(/^\S+\s+([\dA-F]{8})(?:\s+\S+){5}\s+([\dA-F]{8})\s/) ?? [];
    if (ipv4)
      return `${fromProcHex(ipv4)}/${Number.parseInt(mask, 16).toString(2).replaceAll('0', '').length}`;
    const [, ipv6, bits = ''] = line.match(/^([\da-f]{32}) ([0-7][\da-f]) /) ?? [];
    return ipv6 ? `${ipv6From(Buffer.from(ipv6, 'hex'))}/${Number.parseInt(bits, 16)}` : [];
  });
  return [...new Set(networks)].filter(
    (network) => !/^(0\.|127\.|169\.254\.|2(2[4-9]|[3-5]\d)\.|0000:|fe80:|ff)|\/[0-6]$/.test(network),
  );
}

export function parseNameservers(resolvConf: string): string[] {
  return [...resolvConf.matchAll(/^\s*nameserver\s+([^\s%]+)/gm)].map((match) => match[1]).filter(isAddress);
}
