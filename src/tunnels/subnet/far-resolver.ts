import { type Deferred, deferred, sleep } from '../../base/async';
import { ignore } from '../../base/errors';
import type { TcpEndpoint } from '../../net/endpoint';
import { WireWriter } from '../../net/wire';
import type { Channel } from '../../ssh/channels/channel';
import type { Connection } from '../../ssh/connection';
import { startUdpHelper } from '../modes/udp';
import { askOverStream, withQueryTimeout } from './dns-messages';

/** How long TCP is tried alone before UDP is tried too. A firewall may silently drop TCP to the resolver. */
const TCP_HEAD_START_MILLISECONDS = 1500;
const TRUNCATED = 0x02;

/**
 * The DNS resolver on the server's side of one connection. SSH carries only TCP, so a resolver that accepts
 * only UDP is queried through the UDP helper.
 */
export class FarResolver {
  private helper: Promise<Channel> | undefined;
  private prefersUdp = false;
  private readonly pending = new Map<number, Deferred<Buffer>>();
  private nextNumber = 0;

  constructor(
    readonly connection: Connection,
    private readonly address: TcpEndpoint,
  ) {}

  async ask(query: Buffer): Promise<Buffer> {
    if (this.prefersUdp) {
      const answer = await this.overUdp(query);
      return (answer[2] ?? 0) & TRUNCATED ? this.overTcp(query).catch(() => answer) : answer;
    }
    const tcp = this.overTcp(query);
    const quick = await Promise.race([tcp.catch(ignore), sleep(TCP_HEAD_START_MILLISECONDS)]);
    if (quick) return quick;
    const udp = this.overUdp(query);
    const answer = await Promise.any([tcp, udp]).catch(() => tcp);
    // Switch to UDP only if it answered first. If the resolver is merely slow, it is slow on both, and TCP
    // wins by its head start.
    this.prefersUdp ||= answer === (await Promise.race([udp.catch(ignore), sleep(0)]));
    return answer;
  }

  close(): void {
    this.helper?.then((channel) => channel.destroy(), ignore);
  }

  private async overTcp(query: Buffer): Promise<Buffer> {
    return askOverStream(await withQueryTimeout(this.connection.dial(this.address)), query);
  }

  private async overUdp(query: Buffer): Promise<Buffer> {
    this.helper ??= startUdpHelper(this.connection, this.address, (frame) =>
      this.pending.get(frame.uint32())?.resolve(frame.rest()),
    );
    const helper = await this.helper;
    // The helper gives each number its own socket, so answers cannot be mixed up.
    const number = this.nextNumber++ >>> 0;
    const answer = deferred<Buffer>();
    this.pending.set(number, answer);
    helper.write(new WireWriter().uint32(number).raw(query).frame());
    return withQueryTimeout(answer.promise).finally(() => this.pending.delete(number));
  }
}
