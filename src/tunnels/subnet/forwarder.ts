import type { Server, Socket } from 'node:net';
import { boundPort, listenOn, type TcpEndpoint } from '../../base/endpoint';
import { Failure, ignore } from '../../base/errors';
import type { Connection } from '../../ssh/connection';
import { formatDestination } from '../../ssh/destination';
import { runScript } from '../../ssh/remote-script';
import type { Forwarder, TunnelHost } from '../modes/forwarder';
import { carryOut } from '../modes/streams';
import type { SavedTunnel, SubnetRoute } from '../saved';
import { DnsProxy } from './dns';
import { Firewall, NoFirewall } from './firewall';
import { addressesOf, firstHop, peersOfChildren } from './first-hop';
import { parseNameservers, parseRoutes } from './network';
import { loadOriginalDestination } from './original-destination';
import type { Rules } from './rules';

const MAX_SPARED = 64;

/** Whole networks: the firewall sends their connections to a port of ours, and each becomes a channel. */
export class SubnetForwarder implements Forwarder {
  private readonly servers: Server[] = [];
  private readonly rules: Rules;
  private firewall: Firewall | undefined;
  private dns: DnsProxy | undefined;
  private hop: TcpEndpoint | undefined;
  /** The rules go in after the first login, and stay from then on, also while the link is down. */
  private isInForce = false;

  constructor(
    private readonly host: TunnelHost,
    private readonly tunnel: SavedTunnel & SubnetRoute,
  ) {
    this.rules = { ports: { ipv4: 0 }, subnets: tunnel.subnets, exclude: tunnel.exclude, spared: [] };
  }

  async open(): Promise<void> {
    const { host, tunnel, rules } = this;
    try {
      this.firewall = await Firewall.start(host);
      await this.listen(await loadOriginalDestination());
    } catch (error) {
      if (!(error instanceof NoFirewall)) throw error;
      const socks = `sshdeck tunnel add ${tunnel.name}-socks ${formatDestination(tunnel.destination)} -D 1080`;
      throw new Failure(`${error.message}; a SOCKS tunnel works without: ${socks}`);
    }
    void this.firewall.exited.then(() =>
      host.fail(new Failure('the firewall helper stopped, and its rules are gone')),
    );
    this.dns = tunnel.dns ? new DnsProxy(host, (name) => this.goesThrough(name)) : undefined;
    rules.dns = await this.dns?.open();
  }

  async prepare(): Promise<void> {
    this.hop = await firstHop(this.tunnel.destination, this.host.environment);
    this.spare(await addressesOf(this.hop));
    if (this.isInForce) await this.firewall?.apply(this.rules);
  }

  async attach(connection: Connection): Promise<void> {
    const { tunnel, rules, dns } = this;
    const read = async (files: string): Promise<string> =>
      (await runScript(connection, `cat ${files}`).catch(ignore))?.output.toString() ?? '';
    if (tunnel.autoNets) {
      const routes = parseRoutes(await read('/proc/net/route /proc/net/ipv6_route'));
      if (routes.length > 0) rules.subnets = [...tunnel.subnets, ...routes];
      else if (!this.isInForce)
        throw new Failure('auto_nets found no routes; it needs a Linux server that runs commands');
    }
    if (dns) {
      const [own] = tunnel.dnsServer ? [] : parseNameservers(await read('/etc/resolv.conf'));
      dns.resolver = tunnel.dnsServer ?? (own ? { host: own, port: 53 } : dns.resolver);
    }
    this.spare(peersOfChildren());
    await this.firewall?.apply(rules);
    this.isInForce = true;
  }

  async close(): Promise<void> {
    await this.firewall?.close();
    this.dns?.close();
    for (const server of this.servers) server.close();
  }

  private async listen(destinationOf: (socket: Socket) => TcpEndpoint | undefined): Promise<void> {
    const onSocket = (socket: Socket): void => {
      const target = destinationOf(socket);
      if (target) carryOut(this.host, socket, target);
      else socket.destroy();
    };
    const ipv4 = await listenOn({ host: '127.0.0.1', port: 0 }, onSocket);
    const ipv6 = await listenOn({ host: '::1', port: 0 }, onSocket).catch(ignore);
    this.servers.push(ipv4, ...(ipv6 ? [ipv6] : []));
    this.rules.ports = { ipv4: boundPort(ipv4), ipv6: ipv6 && boundPort(ipv6) };
  }

  /** Earlier addresses are kept too, for when the name cannot be looked up. */
  private spare(endpoints: TcpEndpoint[]): void {
    const all = new Map(
      [...this.rules.spared, ...endpoints].map((endpoint) => [JSON.stringify(endpoint), endpoint]),
    );
    this.rules.spared = [...all.values()].slice(-MAX_SPARED);
  }

  /** The first hop's own name is always looked up outside, or a lost link could never come back. */
  private goesThrough(name: string): boolean {
    const { dnsDomains } = this.tunnel;
    if (this.hop && `${name}.`.startsWith(`${this.hop.host}.`)) return false;
    return dnsDomains.length === 0 || dnsDomains.some((domain) => `.${name}`.endsWith(`.${domain}`));
  }
}
