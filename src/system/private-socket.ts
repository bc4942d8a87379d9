// A local socket that only its owner can use. On Unix, the mode of its folder ensures that.
//
// Windows has named pipes instead, which are in no folder. Other users may connect to a pipe for reading, and
// may take its name after its owner exits. So there `path` is an ordinary file that holds a random pipe name
// and a password for each end. Each end sends its password first, and nothing else until it has checked the
// other's.
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect, type Server, type Socket } from 'node:net';
import { emptyOnError, ignore } from '../base/errors';
import { isWindows } from './platform';

const PASSWORD_MILLISECONDS = 15_000;

type OnSocket = (socket: Socket) => void;

const randomWord = (): string => crypto.randomUUID();

/**
 * Resolves to true if the socket's first bytes are the password. Otherwise it destroys the socket and
 * resolves to false.
 */
function receivesPassword(socket: Socket, password: string): Promise<boolean> {
  return new Promise((resolve) => {
    const finish = (isRight: boolean): void => {
      clearTimeout(timer);
      socket.off('readable', read).off('close', refuse);
      if (!isRight) socket.destroy();
      resolve(isRight);
    };
    const refuse = (): void => finish(false);
    const read = (): void => {
      const bytes: Buffer | null = socket.read(password.length);
      if (bytes) finish(bytes.toString('latin1') === password);
      else if (socket.readableEnded) refuse();
    };
    const timer = setTimeout(refuse, PASSWORD_MILLISECONDS);
    // An error is followed by 'close', which counts as a wrong password.
    socket.on('error', ignore).on('readable', read).on('close', refuse);
  });
}

export async function listenPrivately(
  path: string,
  onSocket: OnSocket,
  listen: (address: string, onSocket: OnSocket) => Promise<Server>,
): Promise<Pick<Server, 'close'>> {
  if (!isWindows) {
    const server = await listen(path, onSocket);
    chmodSync(path, 0o600);
    return server;
  }
  const pipe = `\\\\.\\pipe\\sshdeck-${randomWord()}`;
  const ofClient = randomWord();
  const ofServer = randomWord();
  const server = await listen(pipe, async (socket) => {
    if (!(await receivesPassword(socket, ofClient))) return;
    socket.write(ofServer);
    onSocket(socket);
  });
  writeFileSync(path, [pipe, ofClient, ofServer].join('\n'));
  return {
    close() {
      rmSync(path, { force: true });
      return server.close();
    },
  };
}

/**
 * Connects to a `listenPrivately` socket. If nothing is listening, the result is undefined or a socket that
 * emits an error.
 */
export async function connectPrivately(path: string): Promise<Socket | undefined> {
  if (!isWindows) return connect(path);
  const [pipe, ofClient, ofServer] = emptyOnError(() => readFileSync(path, 'latin1').split('\n'));
  if (!pipe || !ofClient || !ofServer) return undefined;
  const socket = connect(pipe);
  socket.write(ofClient);
  return (await receivesPassword(socket, ofServer)) ? socket : undefined;
}
