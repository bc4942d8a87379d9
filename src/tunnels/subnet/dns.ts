import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import * as packets from 'dns-packet';
import { Semaphore } from '../../base/async';
import { Failure, ignore } from '../../base/errors';
import { boundPort, listenOn } from '../../net/endpoint';
import type { TunnelHost } from '../modes/forwarder';
import { bindUdp } from '../modes/udp';
import { askOverStream, onMessages, QUERY_SECONDS, withLength, withQueryTimeout } from './dns-messages';
import type { FarResolver } from './far-resolver';
import { localResolvers } from './resolver-files';
import { type DnsRules, FIRST_HOP_LIMIT, FIRST_SOURCE_PORT, MAX_DNS_TUNNELS, redirectAddress } from './rules';

const MAX_QUERIES = 512;
/** Former resolvers stay intercepted up to this limit, since a running program may still be using one. */
const MAX_RESOLVERS = 32;
const SERVER_FAILURE = 2;

/**
 * Receives the system's DNS queries, and sends each either through the tunnel or on to its original resolver.
 */
export class DnsProxy {
  /** Set before any firewall rule is in force. */
  resolver: FarResolver | undefined;
  private readonly intercepted = new Map<string, { rule: DnsRules['servers'][number]; close(): void }>();
  private slot = 0;
  private pending = 0;
  private claim: UdpSocket | undefined;
  /** Queries that are passed on over TCP all use one source port, so they go one at a time. */
  private readonly sourcePort = new Semaphore(1);

  constructor(
    private readonly host: TunnelHost,
    private readonly goesThrough: (name: string) => boolean,
    private readonly takesContainers: boolean,
  ) {}

  /**
   * Listens on behalf of each of this machine's current resolvers, and returns the rules that redirect their
   * queries here.
   */
  async rules(): Promise<DnsRules> {
    if (!this.claim) await this.claimSlot();
    const present = localResolvers();
    if (present.length > MAX_RESOLVERS)
      throw new Failure(`this machine has ${present.length} resolvers, and the limit is ${MAX_RESOLVERS}`);
    // Each resolver gets its own ports, so the port on which a query arrives tells where it was going.
    for (const address of present.filter((each) => !this.intercepted.has(each))) {
      const at = { host: redirectAddress(address.includes(':'), this.takesContainers), port: 0 };
      const udp = await bindUdp(at);
      const tcp = await listenOn(at, (socket) => this.serveStream(socket, address), {
        ipv6Only: at.host === '::',
      });
      this.serveDatagrams(udp, address);
      const close = (): void => {
        udp.close();
        tcp.close();
      };
      this.intercepted.set(address, {
        rule: { address, udp: udp.address().port, tcp: boundPort(tcp) },
        close,
      });
    }
    for (const [address, { close }] of this.intercepted) {
      if (this.intercepted.size <= MAX_RESOLVERS || present.includes(address)) continue;
      this.intercepted.delete(address);
      close();
    }
    return { slot: this.slot, servers: [...this.intercepted.values()].map(({ rule }) => rule) };
  }

  close(): void {
    this.claim?.close();
    this.resolver?.close();
    for (const { close } of this.intercepted.values()) close();
    this.intercepted.clear();
  }

  /** Takes the first slot that no other DNS tunnel has. Binding the slot's UDP port is the lock. */
  private async claimSlot(): Promise<void> {
    for (; this.slot < MAX_DNS_TUNNELS; this.slot++) {
      this.claim = await bindUdp({ host: '127.0.0.1', port: FIRST_SOURCE_PORT + this.slot }).catch(ignore);
      if (this.claim) return;
    }
    throw new Failure(`at most ${MAX_DNS_TUNNELS} tunnels can carry DNS at once`);
  }

  private serveDatagrams(socket: UdpSocket, server: string): void {
    socket.on('message', async (query, from) => {
      const answer = await this.answer(query, server, 'udp');
      if (answer && this.intercepted.has(server)) socket.send(answer, from.port, from.address, ignore);
    });
  }

  private serveStream(socket: Socket, server: string): void {
    socket.setTimeout(2 * QUERY_SECONDS * 1000, () => socket.destroy());
    onMessages(socket, async (query) => {
      const answer = await this.answer(query, server, 'tcp');
      if (answer) socket.write(withLength(answer));
    });
  }

  private async answer(query: Buffer, server: string, over: 'udp' | 'tcp'): Promise<Buffer | undefined> {
    let request: packets.Packet;
    try {
      request = packets.decode(query);
    } catch {
      return undefined;
    }
    const { id, questions = [], additionals = [] } = request;
    const empty = (flags: number): Buffer => packets.encode({ type: 'response', id, flags, questions });
    if (this.pending >= MAX_QUERIES || !this.resolver) return empty(SERVER_FAILURE);
    this.pending++;
    try {
      if (!this.goesThrough(questions[0]?.name.toLowerCase() ?? ''))
        return await this.passOn(query, server, over);
      if (!this.resolver.connection.isOpen) await this.host.connection();
      const answer = await this.resolver.ask(query);
      this.host.reportSuccess();
      this.host.traffic.count(query.length, answer.length);
      const room =
        over === 'tcp'
          ? answer.length
          : Math.max(512, additionals.find((record) => record.type === 'OPT')?.udpPayloadSize ?? 0);
      return answer.length <= room ? answer : empty(packets.TRUNCATED_RESPONSE | packets.RECURSION_AVAILABLE);
    } catch (error) {
      this.host.reportFailure(error);
      return empty(SERVER_FAILURE);
    } finally {
      this.pending--;
    }
  }

  private async passOn(query: Buffer, server: string, over: 'udp' | 'tcp'): Promise<Buffer> {
    if (over === 'tcp') {
      return this.sourcePort.run(() =>
        askOverStream(connect({ host: server, port: 53, localPort: FIRST_SOURCE_PORT + this.slot }), query),
      );
    }
    const socket = createSocket(server.includes(':') ? 'udp6' : 'udp4');
    try {
      socket.connect(53, server);
      await once(socket, 'connect');
      socket.setTTL(FIRST_HOP_LIMIT + this.slot);
      socket.send(query);
      return (await withQueryTimeout(once(socket, 'message')))[0];
    } finally {
      socket.close();
    }
  }
}
