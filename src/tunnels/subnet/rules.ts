import type { TcpEndpoint } from '../../base/endpoint';
import { Failure } from '../../base/errors';
import { isAddress, parseNetwork } from './network';

const MAX_NETWORKS = 10_000;
export const MAX_DNS_TUNNELS = 32;
/**
 * A query that a tunnel passes on is marked with its slot: by hop limit over UDP, and by source port over
 * TCP. A table lets through the marks of its own and later slots, so such a query visits each tunnel once.
 */
export const FIRST_HOP_LIMIT = 200;
export const FIRST_SOURCE_PORT = 61_000;

/** All that the root helper is told. It has only numbers and addresses, and each is checked there. */
export interface Rules {
  /** Where redirected connections go, on 127.0.0.1 and ::1. */
  ports: { ipv4: number; ipv6?: number };
  subnets: string[];
  exclude: string[];
  /** The SSH link's own first hop. */
  spared: TcpEndpoint[];
  dns?: { slot: number; servers: { address: string; udp: number; tcp: number }[] };
}

function number(value: unknown, most = 65_535): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= most) return value;
  throw new Failure('a number is out of range');
}

const family = (address: string): string => (address.includes(':') ? 'ip6' : 'ip');

function to(address: unknown): string {
  if (!isAddress(address)) throw new Failure('an address is not valid');
  return `${family(address)} daddr ${address}`;
}

const toNetwork = (text: string): string => `${family(text)} daddr ${parseNetwork(text)}`;
const bitsOf = (network: string): number => Number(parseNetwork(network).split('/')[1]);

function connectionRules({ ports, subnets, exclude, spared }: Rules): string[] {
  const redirect = (network: string): string[] => {
    const port = network.includes(':') ? ports.ipv6 : ports.ipv4;
    return port === undefined ? [] : [`${toNetwork(network)} meta l4proto tcp redirect to :${number(port)}`];
  };
  // As in a routing table the narrowest network decides, and at equal width an exclusion does.
  const networks = [
    ...exclude.map((network) => ({ network, rules: [`${toNetwork(network)} return`] })),
    ...subnets.map((network) => ({ network, rules: redirect(network) })),
  ].sort((a, b) => bitsOf(b.network) - bitsOf(a.network));
  return [
    'oif "lo" return',
    // A connection that was open before the first rule came is not new, though it is new to the tracker.
    'tcp flags & (syn | ack) != syn return',
    ...spared.map(({ host, port }) => `${to(host)} tcp dport ${number(port)} return`),
    ...networks.flatMap(({ rules }) => rules),
  ];
}

function dnsRules({ slot, servers }: NonNullable<Rules['dns']>): string[] {
  const marks = (first: number): string =>
    `${first + number(slot, MAX_DNS_TUNNELS - 1)}-${first + MAX_DNS_TUNNELS}`;
  return [
    `ip ttl ${marks(FIRST_HOP_LIMIT)} return`,
    `ip6 hoplimit ${marks(FIRST_HOP_LIMIT)} return`,
    `tcp sport ${marks(FIRST_SOURCE_PORT)} return`,
    ...servers.flatMap(({ address, udp, tcp }) => [
      `${to(address)} udp dport 53 redirect to :${number(udp)}`,
      `${to(address)} tcp dport 53 redirect to :${number(tcp)}`,
    ]),
  ];
}

/** A script for nft that replaces one table in a single step. */
export function nftScript(table: string, rules: Rules): string {
  if (rules.subnets.length + rules.exclude.length > MAX_NETWORKS)
    throw new Failure(`there are over ${MAX_NETWORKS} networks`);
  const chain = (name: string, priority: number, lines: string[]): string[] => [
    `chain ${name} {`,
    `type nat hook output priority ${priority};`,
    ...lines,
    '}',
  ];
  // Of two tunnels that overlap, the one with the narrower networks goes first.
  const widest = Math.min(
    32,
    ...rules.subnets.map((network) => bitsOf(network) >> (network.includes(':') ? 2 : 0)),
  );
  return [
    `add table inet ${table}`,
    `delete table inet ${table}`,
    `table inet ${table} {`,
    ...chain('connections', -110 - widest, connectionRules(rules)),
    ...(rules.dns
      ? chain('queries', -190 + number(rules.dns.slot, MAX_DNS_TUNNELS - 1), dnsRules(rules.dns))
      : []),
    '}\n',
  ].join('\n');
}
