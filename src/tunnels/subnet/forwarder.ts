import type { Server, Socket } from 'node:net';
import { Semaphore } from '../../base/async';
import { Failure, ignore } from '../../base/errors';
import { boundPort, listenOn, type TcpEndpoint } from '../../net/endpoint';
import type { Connection } from '../../ssh/connection';
import { formatDestination } from '../../ssh/destination';
import { runScript } from '../../ssh/remote-script';
import type { Forwarder, TunnelHost } from '../modes/forwarder';
import { forwardThroughHost } from '../modes/streams';
import type { SavedTunnel, SubnetRoute } from '../saved';
import { DnsProxy } from './dns';
import { FarResolver } from './far-resolver';
import { Firewall, NoFirewall } from './firewall';
import { firstHop, peersOfChildren, resolveEndpoint } from './first-hop';
import { NamedHosts } from './named-hosts';
import { parseNameservers, parseRoutes } from './network';
import { loadOriginalDestination } from './original-destination';
import { watchResolvers } from './resolver-files';
import { type Rules, redirectAddress } from './rules';

const MAX_SPARED = 64;
const NAME_MILLISECONDS = 30_000;

/**
 * Tunnels whole networks. The firewall redirects their TCP connections to a port of ours, and each becomes an
 * SSH channel.
 */
export class SubnetForwarder implements Forwarder {
  readonly failsClosed = true;
  private readonly servers: Server[] = [];
  private readonly names: NamedHosts;
  private readonly lock = new Semaphore(1);
  private readonly watches: (() => void)[] = [];
  private ports: Rules['ports'] = { ipv4: 0 };
  private spared: TcpEndpoint[] = [];
  private routes: string[] = [];
  private firewall: Firewall | undefined;
  private dns: DnsProxy | undefined;
  private hop: TcpEndpoint | undefined;
  /** The rules are installed after the first login, and then stay, even while the connection is down. */
  private isInForce = false;

  constructor(
    private readonly host: TunnelHost,
    private readonly tunnel: SavedTunnel & SubnetRoute,
  ) {
    this.names = new NamedHosts([...tunnel.subnets, ...tunnel.exclude]);
  }

  async open(): Promise<void> {
    const { host, tunnel } = this;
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
    if (tunnel.dns) this.dns = new DnsProxy(host, (name) => this.goesThrough(name), !!tunnel.containers);
  }

  async prepare(): Promise<void> {
    this.hop = await firstHop(this.tunnel.destination, this.host.environment);
    // Update the rules before looking up the first hop, since this machine's resolvers may have changed.
    // Update them again afterwards, to exempt the addresses that were found.
    if (this.isInForce) await this.apply();
    this.spare(await resolveEndpoint(this.hop));
    if (this.isInForce) await this.apply();
  }

  async attach(connection: Connection): Promise<void> {
    const { tunnel, dns } = this;
    // A failed read counts as an empty file. Both uses below check whether the connection was lost.
    const read = async (files: string): Promise<string> => {
      const result = await runScript(connection, `cat ${files}`, { action: `read ${files}` }).catch(ignore);
      return result?.output.toString() ?? '';
    };
    if (tunnel.autoNets) {
      const routes = parseRoutes(await read('/proc/net/route /proc/net/ipv6_route'));
      if (routes.length > 0) this.routes = routes;
      else if (!this.isInForce)
        throw connection.isOpen
          ? new Failure('auto_nets found no routes; it needs a Linux server that runs commands')
          : await connection.closed;
    }
    if (dns) {
      const [own] = tunnel.dnsServer ? [] : parseNameservers(await read('/etc/resolv.conf'));
      if (!connection.isOpen) throw await connection.closed;
      dns.resolver?.close();
      dns.resolver = new FarResolver(connection, tunnel.dnsServer ?? { host: own ?? '127.0.0.1', port: 53 });
    }
    this.spare(peersOfChildren());
    await (this.isInForce ? this.apply() : this.start());
  }

  async close(): Promise<void> {
    for (const stop of this.watches) stop();
    await this.firewall?.close();
    await this.lock.run(async () => this.dns?.close());
    for (const server of this.servers) server.close();
  }

  /** Installs the first rules, and keeps them up to date as resolvers and addresses change. */
  private async start(): Promise<void> {
    const { host, names, dns } = this;
    await names.lookUp();
    await this.apply();
    // Look the names up again now that DNS goes through the tunnel. The remote resolver may know other names
    // or addresses.
    if (dns) await names.lookUp().then(() => this.apply());
    const [unknown] = names.unknown;
    if (unknown) throw new Failure(`look up ${unknown}: no such host name`);
    this.isInForce = true;
    const update = (): void => {
      this.apply().catch((error: unknown) => {
        if (!host.signal.aborted) host.reportFailure(error);
      });
    };
    if (dns) this.watches.push(watchResolvers(update));
    if (names.isEmpty) return;
    const timer = setInterval(() => names.lookUp().then(update), NAME_MILLISECONDS).unref();
    this.watches.push(() => clearInterval(timer));
  }

  private apply(): Promise<void> {
    const { tunnel, names } = this;
    return this.lock.run(async () => {
      this.host.signal.throwIfAborted();
      await this.firewall?.apply({
        ports: this.ports,
        spared: this.spared,
        containers: tunnel.containers,
        subnets: [...names.expand(tunnel.subnets), ...this.routes],
        exclude: names.expand(tunnel.exclude),
        dns: await this.dns?.rules(),
      });
    });
  }

  private async listen(destinationOf: (socket: Socket) => TcpEndpoint | undefined): Promise<void> {
    const onSocket = (socket: Socket): void => {
      const target = destinationOf(socket);
      if (target) forwardThroughHost(this.host, socket, target);
      else socket.destroy();
    };
    const at = (isIpv6: boolean): TcpEndpoint => ({
      host: redirectAddress(isIpv6, !!this.tunnel.containers),
      port: 0,
    });
    const ipv4 = await listenOn(at(false), onSocket);
    // This machine may have no IPv6. The rules then leave IPv6 networks out.
    const ipv6 = await listenOn(at(true), onSocket, { ipv6Only: true }).catch(ignore);
    this.servers.push(ipv4, ...(ipv6 ? [ipv6] : []));
    this.ports = { ipv4: boundPort(ipv4), ipv6: ipv6 && boundPort(ipv6) };
  }

  /**
   * Exempts endpoints from the tunnel. Earlier ones stay exempt, in case the first hop's name cannot be
   * resolved later.
   */
  private spare(endpoints: TcpEndpoint[]): void {
    const all = new Map(
      [...this.spared, ...endpoints].map((endpoint) => [JSON.stringify(endpoint), endpoint]),
    );
    this.spared = [...all.values()].slice(-MAX_SPARED);
  }

  /**
   * Whether a DNS query goes through the tunnel. The first hop's name never does, or a lost connection could
   * not be restored.
   */
  private goesThrough(name: string): boolean {
    const { dnsDomains } = this.tunnel;
    if (this.hop && `${name}.`.startsWith(`${this.hop.host}.`)) return false;
    return dnsDomains.length === 0 || dnsDomains.some((domain) => `.${name}`.endsWith(`.${domain}`));
  }
}
