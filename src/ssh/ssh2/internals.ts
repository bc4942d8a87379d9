// Every use of ssh2 beyond its documented interface. Its version is pinned for this file's sake, and
// the connection contract and login tests fail if one of these stops working.
import { createRequire } from 'node:module';
import type { Client, ClientChannel } from 'ssh2';

interface Protocol {
  _cipher: { allocPacket(payloadLength: number): Buffer };
  _decipher: object;
  channelWindowAdjust(id: number, bytes: number): void;
  requestFailure(): void;
  _handlers: {
    USERAUTH_FAILURE(protocol: Protocol, methods: string[], partial: boolean): void;
    GLOBAL_REQUEST(protocol: Protocol, name: string, wantReply: boolean): void;
  };
}

const protocolOf = (client: Client): Protocol => (client as unknown as { _protocol: Protocol })._protocol;

/** ssh2 throws on the name of an algorithm that it lacks, and exports no list of those that it has. */
export const SUPPORTED: Record<`SUPPORTED_${'KEX' | 'SERVER_HOST_KEY' | 'CIPHER' | 'MAC'}`, string[]> =
  createRequire(import.meta.url)('ssh2/lib/protocol/constants.js');

/**
 * Takes a channel's receive window out of ssh2's hands, where it is fixed at 2 MiB, and returns the way
 * to grant more. With an endless count of its own, ssh2 neither tops the window up nor drops data.
 */
export function takeOverWindow(client: Client, channel: ClientChannel): (bytes: number) => void {
  const { incoming, outgoing } = channel as unknown as Record<
    'incoming' | 'outgoing',
    { id: number; window: number; state: string }
  >;
  incoming.window = Number.POSITIVE_INFINITY;
  return (bytes) => {
    if (outgoing.state === 'open' || outgoing.state === 'eof')
      protocolOf(client).channelWindowAdjust(outgoing.id, bytes);
  };
}

/** After a key from an agent, ssh2 forgets what the server answered, and with it any partial success. */
export function watchLoginAnswers(
  client: Client,
  watcher: (methods: string[], partial: boolean) => void,
): void {
  const handlers = protocolOf(client)._handlers;
  const original = handlers.USERAUTH_FAILURE;
  handlers.USERAUTH_FAILURE = (protocol, methods, partial) => {
    watcher(methods, partial);
    original(protocol, methods, partial);
  };
}

/** ssh2 has every further host key that a server announces proved, and drops the link on an unknown type. */
export function declineGlobalRequests(client: Client): void {
  protocolOf(client)._handlers.GLOBAL_REQUEST = (protocol, _name, wantReply) => {
    if (wantReply) protocol.requestFailure();
  };
}

/** Of ssh2's ciphers, only its AES-GCM in JavaScript keeps no reference to the bytes that it is given. */
export function copiesItsInput(client: Client): boolean {
  return protocolOf(client)._decipher.constructor.name === 'AESGCMDecipherNative';
}

/**
 * That same cipher is done with a plain-text packet as soon as it has encrypted it, so packets of bulk
 * data need not each be new memory. To be called after each key exchange.
 */
export function reusePackets(client: Client): void {
  const cipher = protocolOf(client)._cipher;
  if (cipher.constructor.name !== 'AESGCMCipherNative') return;
  const allocate = cipher.allocPacket.bind(cipher);
  const packets = new Map<number, Buffer>();
  cipher.allocPacket = (length) => {
    if (length < 16 * 1024) return allocate(length);
    if (packets.size > 8) packets.clear();
    if (!packets.has(length)) packets.set(length, allocate(length));
    return packets.get(length) as Buffer;
  };
}
