// The byte stream that an ssh2 connection runs over: TCP, a ProxyCommand, or a channel on a jump host.
import { spawn } from 'node:child_process';
import { connect, isIP, type Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { onAbort, sleep, within } from '../base/async';
import { formatEndpoint } from '../base/endpoint';
import { Failure, ignore, LinkError, reason } from '../base/errors';
import { AskpassRelay } from './askpass-relay';
import { expandTokens } from './config/tokens';
import type { Attempt, Connection } from './connection';
import { RefusedError } from './errors';

/** Where the config sets no ConnectTimeout. It never runs while a question is open. */
export const CONNECT_TIMEOUT_SECONDS = 30;
/** Before the next address of a name is tried. Node's own 250 ms gives up on slow links. */
const ADDRESS_TIMEOUT = 3000;

export interface Route {
  stream: Duplex;
  /** What the proxy said, if that explains why the stream ended. */
  explain?(): string | undefined;
  /** Says that the reader keeps nothing of a chunk once it has returned, so that chunks need not be copies. */
  lendChunks?(): void;
}

export function connectTimeout({ host }: Pick<Attempt, 'host'>): number {
  return (host.options.connectTimeout || CONNECT_TIMEOUT_SECONDS) * 1000;
}

/**
 * Left to itself, Node reads 64 KiB at a time into new memory. Fewer and larger reads into one buffer halve
 * the garbage of a download. Reads are handled one at a time, so every connection can share it.
 */
const READ_BUFFER = Buffer.allocUnsafe(1024 * 1024);

/** The stream starts paused. */
async function dialOnce({ host, signal }: Pick<Attempt, 'host' | 'signal'>): Promise<Route> {
  let isLending = false;
  const onRead = (length: number): boolean => {
    const chunk = READ_BUFFER.subarray(0, length);
    socket.emit('data', isLending ? chunk : Buffer.from(chunk));
    return true;
  };
  const { hostName, port, addressFamily, bindAddress, tcpKeepAlive } = host.options;
  const family = { any: 0, inet: 4, inet6: 6 }[addressFamily];
  if (family && isIP(hostName) && isIP(hostName) !== family)
    throw new Failure(`${hostName} is not an IPv${family} address, as AddressFamily asks`);
  const socket: Socket = connect({
    onread: { buffer: READ_BUFFER, callback: onRead },
    host: hostName,
    port,
    family,
    localAddress: bindAddress,
    autoSelectFamilyAttemptTimeout: ADDRESS_TIMEOUT,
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
    await within(connectTimeout({ host }), connected, () => new Error('no answer in time'));
    const lendChunks = (): void => {
      isLending = true;
    };
    return { stream: socket, lendChunks };
  } catch (error) {
    socket.destroy();
    signal.throwIfAborted();
    throw new LinkError(`${formatEndpoint({ host: hostName, port })}: ${reason(error)}`);
  } finally {
    stopListening();
  }
}

export async function dialDirect(attempt: Pick<Attempt, 'host' | 'signal'>): Promise<Route> {
  for (let tries = attempt.host.options.connectionAttempts; ; tries--) {
    try {
      return await dialOnce(attempt);
    } catch (error) {
      if (tries <= 1) throw error;
      await sleep(1000, attempt.signal);
    }
  }
}

export async function runProxyCommand(attempt: Attempt, template: string): Promise<Route> {
  const { host, environment, prompter } = attempt;
  const command = expandTokens(template, host.tokens);
  // It is kept off the terminal, which the deck owns; if it is an ssh, its questions come to us.
  const relay = await AskpassRelay.start(attempt, () => stream.destroy());
  const child = spawn(environment.variables.SHELL || '/bin/sh', ['-c', `exec ${command}`], {
    env: relay.variables,
    detached: true,
  });
  let said = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => {
    said = (said + text).slice(-2000);
    // A proxy that wants a login in the browser says so here, and waits.
    if (/https?:\/\//.test(text)) prompter.tell({ kind: 'request', host: host.name, text });
  });
  const stream: Duplex = new Duplex({
    read: () => void child.stdout.resume(),
    write: (chunk, _encoding, done) => void child.stdin.write(chunk, () => done()),
    final: (done) => void child.stdin.end(() => done()),
    destroy(error, done) {
      child.stdin.destroy();
      child.kill('SIGHUP');
      relay.close();
      done(error);
    },
    allowHalfOpen: false,
  });
  child.stdin.on('error', ignore);
  child.stdout.on('data', (chunk) => stream.push(chunk) || child.stdout.pause());
  // The stream ends with the process, not with its output, so that its last words are in by then.
  child.on('close', () => stream.push(null)).on('error', (error) => stream.destroy(error));
  return {
    stream,
    explain: () => (said.trim() ? `ProxyCommand: ${said.trim().split('\n').at(-1)}` : undefined),
  };
}

/** Takes over the jump connection, which closes with the stream. */
export async function dialThrough(jump: Connection, { host, signal }: Attempt): Promise<Route> {
  const stopListening = onAbort(signal, () => jump.close());
  try {
    const dialled = jump.dial({ host: host.options.hostName, port: host.options.port });
    const stream = await within(connectTimeout({ host }), dialled, () => new LinkError('no answer in time'));
    return { stream: stream.once('close', () => jump.close()) };
  } catch (error) {
    jump.close();
    signal.throwIfAborted();
    // The far host may just be restarting, which is no different from a refused TCP connection.
    throw error instanceof RefusedError ? new LinkError(error.message) : error;
  } finally {
    stopListening();
  }
}
