import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import * as packets from 'dns-packet';
import { Semaphore, within } from '../../base/async';
import { boundPort, listenOn, type TcpEndpoint } from '../../base/endpoint';
import { Failure, ignore } from '../../base/errors';
import { abortStream } from '../../base/splice';
import { readTextFile } from '../../base/text-file';
import type { TunnelHost } from '../modes/forwarder';
import { bindUdp } from '../modes/udp';
import { parseNameservers } from './network';
import { FIRST_HOP_LIMIT, FIRST_SOURCE_PORT, MAX_DNS_TUNNELS, type Rules } from './rules';

const MAX_QUERIES = 512;
const QUERY_SECONDS = 15;
const SERVER_FAILURE = 2;
/** With systemd-resolved, programs may skip the stub in the first file; the second has the servers behind it. */
const RESOLVER_FILES = ['/etc/resolv.conf', '/run/systemd/resolve/resolv.conf'];

const inTime = <T>(work: Promise<T>): Promise<T> =>
  within(QUERY_SECONDS * 1000, work, () => new Failure('a DNS query got no answer'));

function withLength(message: Buffer): Buffer {
  return Buffer.concat([Buffer.of(message.length >> 8, message.length & 255), message]);
}

/** Over TCP, each message has its length in front. */
function onMessages(stream: Duplex, take: (message: Buffer) => void): void {
  let pending: Buffer = Buffer.alloc(0);
  stream.on('error', ignore).on('data', (chunk: Buffer) => {
    pending = Buffer.concat([pending, chunk]);
    while (pending.length >= 2 && pending.length >= 2 + pending.readUInt16BE()) {
      const end = 2 + pending.readUInt16BE();
      take(pending.subarray(2, end));
      pending = pending.subarray(end);
    }
  });
}

function askOverStream(stream: Duplex, query: Buffer): Promise<Buffer> {
  const answer = new Promise<Buffer>((resolve, reject) => {
    onMessages(stream, resolve);
    stream.on('close', () => reject(new Failure('the resolver hung up'))).write(withLength(query));
  });
  return inTime(answer).finally(() => abortStream(stream));
}

/** Takes the system's DNS queries, and sends each through the tunnel or on to where it was going. */
export class DnsProxy {
  /** On the far side. */
  resolver: TcpEndpoint = { host: '127.0.0.1', port: 53 };
  private slot = 0;
  private pending = 0;
  private readonly sockets: { close(): unknown }[] = [];
  /** Queries that are passed on over TCP share one source port. */
  private readonly sourcePort = new Semaphore(1);

  constructor(
    private readonly host: TunnelHost,
    private readonly goesThrough: (name: string) => boolean,
  ) {}

  async open(): Promise<Rules['dns']> {
    await this.claimSlot();
    const listed = RESOLVER_FILES.flatMap((file) => parseNameservers(readTextFile(file)?.text ?? ''));
    const servers = [];
    // Each resolver gets ports of its own, which is how a redirected query tells where it was going.
    for (const address of new Set(listed.length > 0 ? listed : ['127.0.0.1'])) {
      const loopback = { host: address.includes(':') ? '::1' : '127.0.0.1', port: 0 };
      const udp = await bindUdp(loopback);
      const tcp = await listenOn(loopback, (socket) => this.serveStream(socket, address));
      this.sockets.push(udp, tcp);
      this.serveDatagrams(udp, address);
      servers.push({ address, udp: udp.address().port, tcp: boundPort(tcp) });
    }
    return { slot: this.slot, servers };
  }

  close(): void {
    for (const socket of this.sockets.splice(0)) socket.close();
  }

  private async claimSlot(): Promise<void> {
    for (; this.slot < MAX_DNS_TUNNELS; this.slot++) {
      const claim = await bindUdp({ host: '127.0.0.1', port: FIRST_SOURCE_PORT + this.slot }).catch(ignore);
      if (claim) return void this.sockets.push(claim);
    }
    throw new Failure(`at most ${MAX_DNS_TUNNELS} tunnels can carry DNS at once`);
  }

  private serveDatagrams(socket: UdpSocket, server: string): void {
    socket.on('message', async (query, from) => {
      const answer = await this.answer(query, server, 'udp');
      if (answer && !this.host.signal.aborted) socket.send(answer, from.port, from.address, ignore);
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
    if (this.pending >= MAX_QUERIES) return empty(SERVER_FAILURE);
    this.pending++;
    try {
      if (!this.goesThrough(questions[0]?.name.toLowerCase() ?? ''))
        return await this.passOn(query, server, over);
      const answer = await askOverStream(await this.host.dial(this.resolver), query);
      this.host.traffic.count(query.length, answer.length);
      const room =
        over === 'tcp'
          ? answer.length
          : Math.max(512, additionals.find((record) => record.type === 'OPT')?.udpPayloadSize ?? 0);
      return answer.length <= room ? answer : empty(packets.TRUNCATED_RESPONSE | packets.RECURSION_AVAILABLE);
    } catch (error) {
      this.host.complain(error);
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
      return (await inTime(once(socket, 'message')))[0];
    } finally {
      socket.close();
    }
  }
}
