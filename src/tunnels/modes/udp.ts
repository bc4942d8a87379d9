import { createSocket, type RemoteInfo, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { withTimeout } from '../../base/async';
import { Failure, ignore, reason } from '../../base/errors';
import { formatEndpoint, type TcpEndpoint } from '../../net/endpoint';
import { FrameSplitter, joined } from '../../net/frames';
import { WireReader, WireWriter } from '../../net/wire';
import type { Channel } from '../../ssh/channels/channel';
import { START_SECONDS } from '../../ssh/command-start';
import type { Connection } from '../../ssh/connection';
import { readUpTo } from '../../ssh/remote-script';
import type { Forwarder, TunnelHost } from './forwarder';
import { bindAddressesOf } from './local-listener';
import { MAX_UDP_CLIENTS, READY, udpHelperScript } from './udp-helper';

const MAX_FRAME_BYTES = 65_535 + 4;
/** When this much is waiting to be sent, datagrams are dropped, as on any congested network. */
const MAX_BACKLOG_BYTES = 1024 * 1024;

export async function bindUdp(at: TcpEndpoint): Promise<Socket> {
  const socket = createSocket(at.host.includes(':') ? 'udp6' : 'udp4').on('error', ignore);
  try {
    await once(socket.bind(at.port, at.host), 'listening');
    return socket;
  } catch (error) {
    socket.close();
    throw new Failure(`listen on UDP ${formatEndpoint(at)}: ${reason(error)}`);
  }
}

/** Resolves once the helper has printed its ready line. Any output before that is from a login script. */
export async function startUdpHelper(
  connection: Connection,
  target: TcpEndpoint,
  onFrame: (frame: WireReader) => void,
): Promise<Channel> {
  const channel = await connection.commands.start({ action: 'carry UDP' });
  const errors = readUpTo(channel.stderr, 4096);
  const splitter = new FrameSplitter(MAX_FRAME_BYTES, (slices) => onFrame(new WireReader(joined(slices))));
  let greeting: string | undefined = '';
  const ready = new Promise<boolean>((resolve) => {
    channel.on('close', () => resolve(false));
    channel.on('data', (chunk: Buffer) => {
      try {
        if (greeting === undefined) return splitter.push(chunk);
        greeting = (greeting + chunk).slice(-1024);
        if (greeting.endsWith(READY)) {
          greeting = undefined;
          resolve(true);
        }
      } catch {
        channel.destroy();
      }
    });
  });
  channel.write(udpHelperScript(target));
  const action = `start the UDP helper on ${connection.host.name}`;
  const late = (): Error => {
    channel.destroy();
    return new Failure(`${action}: it was not ready in ${START_SECONDS} s`);
  };
  if (await withTimeout(START_SECONDS * 1000, ready, late)) return channel;
  await channel.exit;
  const lastLine = ((await errors).toString() || greeting || 'it stopped').trim().split('\n').at(-1);
  throw new Failure(`${action}: ${lastLine}`);
}

export function udpForwarder(host: TunnelHost, at: TcpEndpoint, target: TcpEndpoint): Forwarder {
  /** Each client's number, by its address and port, least recently used first. */
  const numbers = new Map<string, number>();
  const clients = new Map<number, RemoteInfo>();
  let nextNumber = 0;
  let socket: Socket | undefined;
  let helper: Channel | undefined;

  const numberOf = (client: RemoteInfo): number => {
    const key = `${client.address} ${client.port}`;
    const number = numbers.get(key) ?? nextNumber++ >>> 0;
    numbers.delete(key);
    numbers.set(key, number);
    clients.set(number, client);
    for (const [oldKey, oldNumber] of numbers) {
      if (numbers.size <= MAX_UDP_CLIENTS) break;
      numbers.delete(oldKey);
      clients.delete(oldNumber);
    }
    return number;
  };

  const onReply = (frame: WireReader): void => {
    const client = clients.get(frame.uint32());
    host.traffic.count(0, frame.remaining);
    if (client) socket?.send(frame.rest(), client.port, client.address, ignore);
  };

  return {
    async open() {
      socket = await bindUdp({ ...at, host: bindAddressesOf(at.host)[0] });
      socket.on('message', (data, client) => {
        if (!helper?.writable) host.retrySoon();
        if (!helper?.writable || helper.writableLength > MAX_BACKLOG_BYTES) return;
        helper.write(new WireWriter().uint32(numberOf(client)).raw(data).frame());
        host.traffic.count(data.length, 0);
      });
    },
    async attach(connection) {
      helper?.destroy();
      helper = undefined;
      const started = await startUdpHelper(connection, target, onReply);
      helper = started;
      started.exit.then(
        () => {
          if (helper === started) host.fail(new Failure(`the UDP helper on ${connection.host.name} stopped`));
        },
        // The helper's connection was lost. It may have been a second login, made when the server's
        // MaxSessions was reached, so the tunnel's own connection may still be up. Start the helper again.
        (cause: unknown) => {
          if (helper === started) host.reattach(cause);
        },
      );
    },
    close() {
      socket?.close();
      socket = undefined;
      helper?.destroy();
      helper = undefined;
    },
  };
}
