// The byte stream that a connection runs over: TCP, a ProxyCommand, or a channel on a jump host.
import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import { connect, isIP, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { abortable, onAbort, sleep, withTimeout } from '../base/async';
import { Failure, ignore, LinkError, reason } from '../base/errors';
import { formatEndpoint } from '../net/endpoint';
import type { ConnectAttempt, Connection } from './connection';
import { RefusedError, UnreachableError } from './errors';
import { connectSeconds } from './login-deadline';

/**
 * How long to wait before trying a name's next address. Node's default of 250 ms is too short for slow
 * networks.
 */
const ADDRESS_MILLISECONDS = 3000;
const FAMILIES = { any: 0, inet: 4, inet6: 6 };

export interface Route {
  stream: Duplex;
  /** The reason that the stream ended, if the proxy gave one. */
  explain?(): Error | undefined;
  /** Resolves at the server's first byte. Set only for a proxy, which may first have a login of its own. */
  greeted?: Promise<void>;
  /**
   * Turns on zero-copy reads. While `isSafe` returns true, chunks point into a shared buffer, so the reader
   * must not keep them after its handler returns.
   */
  lendChunks?(isSafe: () => boolean): void;
}

/** A connection to a jump host, held for as long as a stream runs through it. */
export interface Jump {
  connection: Connection;
  release(): void;
}

/**
 * Left to itself, Node reads 64 KiB at a time into new memory. Fewer and larger reads into one buffer halve
 * the garbage of a download. Reads are handled one at a time, so every connection can share it.
 */
const READ_BUFFER = Buffer.allocUnsafe(1024 * 1024);

/** The stream starts paused. */
async function dialOnce(
  { host, signal }: Pick<ConnectAttempt, 'host' | 'signal'>,
  from?: LookupAddress,
): Promise<Route> {
  let isLending = (): boolean => false;
  const onRead = (length: number): boolean => {
    const chunk = READ_BUFFER.subarray(0, length);
    socket.emit('data', isLending() ? chunk : Buffer.from(chunk));
    return true;
  };
  const { hostName, port, addressFamily, tcpKeepAlive } = host.options;
  const family = FAMILIES[addressFamily];
  if (family && isIP(hostName) && isIP(hostName) !== family)
    throw new Failure(`${hostName} is not an IPv${family} address, as AddressFamily asks`);
  const socket: Socket = connect({
    onread: { buffer: READ_BUFFER, callback: onRead },
    host: hostName,
    port,
    family: from?.family ?? family,
    localAddress: from?.address,
    autoSelectFamilyAttemptTimeout: ADDRESS_MILLISECONDS,
    noDelay: true,
    keepAlive: tcpKeepAlive,
    keepAliveInitialDelay: 60_000,
  }).pause();
  let stopListening = (): void => undefined;
  const connected = new Promise((resolve, reject) => {
    socket.once('connect', resolve).on('error', reject);
    stopListening = onAbort(signal, reject);
  });
  try {
    await withTimeout(connectSeconds(host) * 1000, connected, () => new Error('no answer in time'));
    const lendChunks = (isSafe: () => boolean): void => {
      isLending = isSafe;
    };
    return { stream: socket, lendChunks };
  } catch (error) {
    socket.destroy();
    signal.throwIfAborted();
    throw new UnreachableError(`${formatEndpoint({ host: hostName, port })}: ${reason(error)}`);
  } finally {
    stopListening();
  }
}

/** If BindAddress is a name with both an IPv4 and an IPv6 address, this tries one and then the other. */
async function dialFromBindAddress(attempt: Pick<ConnectAttempt, 'host' | 'signal'>): Promise<Route> {
  const { bindAddress, addressFamily, hostName } = attempt.host.options;
  if (!bindAddress) return dialOnce(attempt);
  const family = isIP(hostName) || FAMILIES[addressFamily];
  const addresses = await lookup(bindAddress, { family, all: true }).catch((error: unknown) => {
    throw new LinkError(`BindAddress ${bindAddress}: ${reason(error)}`);
  });
  const other = addresses.find((address) => address.family !== addresses[0]?.family);
  return dialOnce(attempt, addresses[0]).catch((error: unknown) =>
    other ? dialOnce(attempt, other) : Promise.reject(error),
  );
}

export async function dialDirect(attempt: Pick<ConnectAttempt, 'host' | 'signal'>): Promise<Route> {
  for (let tries = attempt.host.options.connectionAttempts; ; tries--) {
    try {
      return await dialFromBindAddress(attempt);
    } catch (error) {
      if (tries <= 1) throw error;
      await sleep(1000, attempt.signal);
    }
  }
}

/**
 * Opens a stream to the host through its jump host. It calls the jump's `release` when that stream closes.
 */
export async function dialThrough(
  { connection, release }: Jump,
  { host, signal }: ConnectAttempt,
): Promise<Route> {
  const dialled = connection.dial({ host: host.options.hostName, port: host.options.port });
  try {
    const late = (): Error => new LinkError('no answer in time');
    const stream = await abortable(withTimeout(connectSeconds(host) * 1000, dialled, late), signal);
    return { stream: stream.once('close', release) };
  } catch (error) {
    // After a timeout or an abort the channel may still open, so close it if it does.
    dialled.then((stream) => stream.destroy(), ignore);
    release();
    // The target may just be restarting, so treat this like a refused TCP connection, which may be retried.
    throw error instanceof RefusedError ? new LinkError(error.message) : error;
  }
}
