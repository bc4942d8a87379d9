import type { Socket } from 'node:net';
import ssh2, {
  type AuthContext,
  type Connection,
  type KexAlgorithm,
  type ServerHostKeyAlgorithm,
} from 'ssh2';
import { ignore } from '../base/errors';
import { boundPort, listenOn, type TcpEndpoint } from '../net/endpoint';
import { formatPublicKey, keyFromBlob, type PublicKey } from '../ssh/keys/public-key';
import { batchWrites } from '../ssh/ssh2/batch-writes';
import { loadMlKem } from '../ssh/ssh2/ml-kem';
import { isUsableKey } from './authorized-keys';

/**
 * AsyncSSH and libssh send a symlink's two paths in OpenSSH's order only to a server whose name contains
 * "OpenSSH".
 */
const IDENT = 'sshdeck SFTP as in OpenSSH';

/** ssh2's server cannot do group exchange, though it would offer it. */
const KEY_EXCHANGES = [
  'mlkem768x25519-sha256',
  'curve25519-sha256',
  'curve25519-sha256@libssh.org',
  'ecdh-sha2-nistp256',
  'ecdh-sha2-nistp384',
  'ecdh-sha2-nistp521',
  'diffie-hellman-group16-sha512',
  'diffie-hellman-group14-sha256',
] as KexAlgorithm[];
const HOST_KEYS: ServerHostKeyAlgorithm[] = [
  'ssh-ed25519',
  'ecdsa-sha2-nistp256',
  'ecdsa-sha2-nistp384',
  'ecdsa-sha2-nistp521',
  'rsa-sha2-512',
  'rsa-sha2-256',
];
const MAX_CLIENTS = 200;
const MAX_CLIENTS_PER_ADDRESS = 32;
const MAX_SESSIONS = 10;
const LOGIN_SECONDS = 30;
const MAX_LOGIN_TRIES = 20;
/** This also counts requests that are not failures: "none", and asking whether a key would be accepted. */
const MAX_LOGIN_REQUESTS = 100;

export interface Guest {
  client: Connection;
  /** Absent for a guest who logged in without a key. */
  key?: PublicKey;
  address: string;
  hangUp(): void;
}

export interface ServerOptions {
  /** The content of a private key file. */
  hostKey: string;
  at: TcpEndpoint;
  /** Also admit guests who have no key, without asking them anything. */
  admitsKeyless?: boolean;
  /** Whether this key may log in. The server checks its signature separately. */
  admits(key: PublicKey, user: string): boolean;
  /** Called after a login. Any request that this adds no listener for on `guest.client` is refused. */
  onGuest(guest: Guest): void;
}

export interface RunningServer {
  port: number;
  close(): void;
}

/** The key that a login attempt offers, if it is admitted and its signature (when there is one) is valid. */
function acceptedKey(context: AuthContext, admits: ServerOptions['admits']): PublicKey | undefined {
  if (context.method !== 'publickey') return undefined;
  const key = keyFromBlob(context.key.data);
  if (!key || !isUsableKey(key) || !admits(key, context.username)) return undefined;
  if (key.type === 'ssh-rsa' && context.hashAlgo !== 'sha256' && context.hashAlgo !== 'sha512')
    return undefined;
  const parsed = ssh2.utils.parseKey(formatPublicKey(key));
  if (parsed instanceof Error) return undefined;
  // With no signature, the client is only asking whether this key would be accepted.
  if (!context.signature) return key;
  // `verify` returns an Error, which is truthy, for a signature that it cannot read.
  return context.blob && parsed.verify(context.blob, context.signature, context.hashAlgo) === true
    ? key
    : undefined;
}

/** The SSH server behind the demo, `serve` and `capsule serve`. */
export async function startServer(options: ServerOptions): Promise<RunningServer> {
  const { hostKey, at, admits, admitsKeyless, onGuest } = options;
  const config = {
    hostKeys: [hostKey],
    ident: IDENT,
    algorithms: { kex: KEY_EXCHANGES, serverHostKey: HOST_KEYS },
    mlKem: await loadMlKem(),
  };
  const sockets = new Map<string, { socket: Socket; deadline: NodeJS.Timeout }>();
  const ssh = new ssh2.Server(config, (client, { ip, port }) => {
    const entry = sockets.get(`${ip} ${port}`);
    const hangUp = (): void => {
      entry?.socket.destroy();
    };
    let key: PublicKey | undefined;
    let failures = 0;
    let requests = 0;
    client.on('error', hangUp);
    client.on('authentication', (context) => {
      requests++;
      if (requests > MAX_LOGIN_REQUESTS) return hangUp();
      key = acceptedKey(context, admits);
      // Keyless guests get in by keyboard-interactive and not by "none". Clients try "none" first, so those
      // with a key would never show it.
      if (key || (admitsKeyless && context.method === 'keyboard-interactive')) return context.accept();
      if (context.method !== 'none') failures++;
      if (failures >= MAX_LOGIN_TRIES) hangUp();
      else context.reject(admitsKeyless ? ['publickey', 'keyboard-interactive'] : ['publickey']);
    });
    client.once('ready', () => {
      clearTimeout(entry?.deadline);
      if (key || admitsKeyless) onGuest({ client, key, address: ip, hangUp });
      else hangUp();
    });
  });

  const server = await listenOn(at, (socket) => {
    const id = `${socket.remoteAddress} ${socket.remotePort}`;
    const fromSameAddress = [...sockets.values()].filter(
      (other) => other.socket.remoteAddress === socket.remoteAddress,
    );
    socket.on('error', ignore);
    if (sockets.size >= MAX_CLIENTS || fromSameAddress.length >= MAX_CLIENTS_PER_ADDRESS) {
      socket.destroy();
      return;
    }
    const deadline = setTimeout(() => socket.destroy(), LOGIN_SECONDS * 1000);
    sockets.set(id, { socket, deadline });
    socket.on('end', () => socket.destroy());
    socket.on('close', () => {
      clearTimeout(deadline);
      sockets.delete(id);
    });
    batchWrites(socket);
    ssh.injectSocket(socket);
  });
  return {
    port: boundPort(server),
    close() {
      server.close();
      for (const { socket } of sockets.values()) socket.destroy();
    },
  };
}

/** Accepts a guest's sessions, up to the limit. */
export function onSessions({ client }: Guest, serve: (session: ssh2.Session) => void): void {
  let open = 0;
  client.on('session', (accept, refuse) => {
    if (open >= MAX_SESSIONS) {
      refuse();
      return;
    }
    open++;
    serve(accept().once('close', () => open--));
  });
}
