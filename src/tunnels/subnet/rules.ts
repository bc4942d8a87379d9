import { Failure } from '../../base/errors';
import type { TcpEndpoint } from '../../net/endpoint';
import { checkNetworkCount, isAddress, parseInterface, parseSubnet } from './network';

export const MAX_DNS_TUNNELS = 32;
/**
 * Each DNS tunnel has a slot number. When a tunnel passes a query on to the real resolver, it marks the query
 * by adding its slot to one of these bases: the hop limit (TTL) for UDP, or the source port for TCP. A
 * tunnel's rules do not intercept queries marked with its own slot or a later one. So a query visits each
 * tunnel at most once, and cannot loop.
 */
export const FIRST_HOP_LIMIT = 200;
export const FIRST_SOURCE_PORT = 61_000;
/**
 * The chains of all tunnels run in one order of priority: DNS, then networks with ports, then other networks.
 */
const DNS_PRIORITY = -199;
const NETWORK_PRIORITY = DNS_PRIORITY + MAX_DNS_TUNNELS;
const ALL_PORTS = 65_536;

export interface DnsRules {
  slot: number;
  servers: { address: string; udp: number; tcp: number }[];
}

/**
 * Everything that the root helper is sent. It holds only numbers, addresses and interface names, and the
 * helper validates each.
 */
export interface Rules {
  /** The local ports that connections are redirected to. */
  ports: { ipv4: number; ipv6?: number };
  subnets: string[];
  exclude: string[];
  /** Endpoints that are never redirected, because the SSH connection itself uses them. */
  spared: TcpEndpoint[];
  containers?: string[];
  dns?: DnsRules;
}

/**
 * A container's connection is redirected to its bridge's address, so for containers it is not enough to
 * listen on loopback.
 */
export const redirectAddress = (isIpv6: boolean, takesContainers: boolean): string => {
  if (takesContainers) return isIpv6 ? '::' : '0.0.0.0';
  return isIpv6 ? '::1' : '127.0.0.1';
};

function number(value: unknown, most = 65_535): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= most) return value;
  throw new Failure('a number is out of range');
}

function to(address: unknown): string {
  if (!isAddress(address)) throw new Failure('an address is not valid');
  return `${address.includes(':') ? 'ip6' : 'ip'} daddr ${address}`;
}

/** Networks that have the same place in the order of rules. */
interface Group {
  isExcluded: boolean;
  portCount: number;
  priority: number;
  lines: string[];
}

/** Sorts as sshuttle does: fewest ports first, then the narrowest network. At a tie, an exclusion wins. */
function groupsOf({ ports: targets, subnets, exclude }: Rules): Group[] {
  const groups = new Map<string, Group>();
  const add = (text: string, isExcluded: boolean): void => {
    const { host, bits = 0, ports } = parseSubnet(text);
    const isIpv6 = host.includes(':');
    const target = isIpv6 ? targets.ipv6 : targets.ipv4;
    const maxBits = isIpv6 ? 128 : 32;
    if (target === undefined) return;
    const portCount = ports ? ports[1] - ports[0] + 1 : ALL_PORTS;
    const priority = NETWORK_PRIORITY + maxBits - bits + (ports ? 0 : maxBits + 1);
    const key = `${isExcluded} ${portCount} ${priority}`;
    const group = groups.get(key) ?? { isExcluded, portCount, priority, lines: [] };
    const which = ports ? `tcp dport ${[...new Set(ports)].join('-')}` : 'meta l4proto tcp';
    group.lines.push(
      `${to(host)}/${bits} ${which} ${isExcluded ? 'accept' : `redirect to :${number(target)}`}`,
    );
    groups.set(key, group);
  };
  for (const text of exclude) add(text, true);
  for (const text of subnets) add(text, false);
  return [...groups.values()].sort(
    (a, b) =>
      a.portCount - b.portCount || a.priority - b.priority || Number(b.isExcluded) - Number(a.isExcluded),
  );
}

function dnsLines({ slot, servers }: DnsRules): string[] {
  const marks = (first: number): string =>
    `${first + number(slot, MAX_DNS_TUNNELS - 1)}-${first + MAX_DNS_TUNNELS}`;
  return [
    `ip ttl ${marks(FIRST_HOP_LIMIT)} accept`,
    `ip6 hoplimit ${marks(FIRST_HOP_LIMIT)} accept`,
    `tcp sport ${marks(FIRST_SOURCE_PORT)} accept`,
    ...servers.flatMap(({ address, udp, tcp }) => [
      `${to(address)} udp dport 53 redirect to :${number(udp)}`,
      `${to(address)} tcp dport 53 redirect to :${number(tcp)}`,
    ]),
  ];
}

/**
 * For containers our ports listen on every address, so these rules drop whatever was not redirected to them.
 */
function guardLines({ ports, dns }: Rules): string[] {
  const guard = (protocol: string, port: unknown): string => `${protocol} dport ${number(port)} drop`;
  return [
    'type filter hook input priority 0;',
    'ct status dnat accept',
    ...[ports.ipv4, ports.ipv6 ?? ports.ipv4].map((port) => guard('tcp', port)),
    ...(dns?.servers.flatMap(({ udp, tcp }) => [guard('udp', udp), guard('tcp', tcp)]) ?? []),
  ];
}

/**
 * An nft script that replaces one table atomically. With `isOwned`, the table belongs to the nft process that
 * made it: no other program can flush it, and it is deleted when that process exits.
 */
export function nftScript(table: string, rules: Rules, isOwned = false): string {
  checkNetworkCount(rules);
  const { spared, dns } = rules;
  const containers = (rules.containers ?? []).map(parseInterface);
  const chain = (name: string, lines: string[]): string[] => [`chain ${name} {`, ...lines, '}'];
  const hooked = (name: string, priority: number, lines: string[]): string[] => [
    ...chain(name, lines),
    ...chain(`${name}_output`, [`type nat hook output priority ${priority};`, `jump ${name}`]),
    ...(containers.length === 0
      ? []
      : chain(`${name}_containers`, [
          `type nat hook prerouting priority ${priority};`,
          ...containers.map((each) => `iifname "${each}" jump ${name}`),
        ])),
  ];
  const groups = groupsOf(rules);
  const priorities = new Set(groups.flatMap(({ isExcluded, priority }) => (isExcluded ? [] : priority)));
  /** The chains for the networks of one priority, preceded by every exclusion that outranks them. */
  const level = (priority: number): string[] => {
    const isOurs = (group: Group): boolean => !group.isExcluded && group.priority === priority;
    const reached = groups.slice(0, groups.findLastIndex(isOurs) + 1);
    const jumps = reached.flatMap((group, index) =>
      group.isExcluded || isOurs(group) ? `jump group_${index}` : [],
    );
    return hooked(`level_${priority - NETWORK_PRIORITY}`, priority, ['jump spared', ...jumps]);
  };
  const flags = isOwned ? ['flags owner'] : [];
  return [
    // Declaring the table first lets the delete succeed even if it does not exist yet.
    `table inet ${table} {`,
    ...flags,
    '}',
    `delete table inet ${table}`,
    `table inet ${table} {`,
    ...flags,
    ...chain('spared', [
      'oif "lo" accept',
      ...(containers.length > 0 ? ['fib daddr type local accept'] : []),
      // Redirect only SYNs. A connection that was open before the rules came looks new to connection
      // tracking, and must be left alone.
      'tcp flags & (syn | ack) != syn accept',
      ...spared.map(({ host, port }) => `${to(host)} tcp dport ${number(port)} accept`),
    ]),
    ...groups.flatMap(({ lines }, index) => chain(`group_${index}`, lines)),
    ...[...priorities].flatMap(level),
    ...(dns ? hooked('queries', DNS_PRIORITY + number(dns.slot, MAX_DNS_TUNNELS - 1), dnsLines(dns)) : []),
    ...(containers.length > 0 ? chain('guard', guardLines(rules)) : []),
    '}\n',
  ].join('\n');
}
