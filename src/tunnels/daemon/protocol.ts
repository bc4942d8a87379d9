// One JSON object a line, between sshdeck and its background process. The two may be different builds, so a
// message may gain fields, and none may change its meaning.
import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { deferred, withTimeout } from '../../base/async';
import { Failure, ignore } from '../../base/errors';
import type { Environment } from '../../ssh/environment';
import type { Notice, Question } from '../../ssh/prompter';
import type { Paths } from '../../system/paths';
import { connectPrivately } from '../../system/private-socket';
import type { SavedTunnel } from '../saved';
import type { TunnelStatus } from '../status';
import type { Build } from './build';
import { socketsToTry } from './locations';

const ANSWER_SECONDS = 15;

/** What the process borrows from whoever starts a tunnel: their agent, their config, and their attention. */
export type Caller = Pick<Environment, 'variables' | 'folder' | 'configFile' | 'options' | 'transport'> & {
  interactive: boolean;
  verbose: boolean;
};

export interface Started {
  tunnel: SavedTunnel;
  caller: Caller;
}

export type Request =
  | ({ type: 'up'; id: number; waits?: boolean } & Started)
  | { type: 'down'; id: number; name: string }
  | { type: 'answer'; id: number; text?: string }
  | { type: 'hand-over' }
  | { type: 'quit' };

export interface Hello {
  type: 'hello';
  version: string;
  pid: number;
  statuses: TunnelStatus[];
  /** The first release says neither. */
  build?: Build;
  /** A tunnel took an answer, such as a password, which a new process would have to ask for again. */
  hasAnswers?: boolean;
  /** The first two releases do not: in them, a later `up` may have replaced a tunnel's variables. */
  keepsVariables?: boolean;
}

export type Notification =
  | Hello
  | { type: 'statuses'; statuses: TunnelStatus[] }
  | { type: 'done'; id: number; error?: string; cancelled?: boolean }
  | { type: 'ask'; id: number; question: Question }
  | { type: 'withdraw'; id: number }
  | { type: 'tell'; notice: Notice }
  | { type: 'log'; line: string }
  | { type: 'handed-over'; tunnels: Started[] };

export function send(socket: Socket, message: Request | Notification): void {
  if (socket.writable) socket.write(`${JSON.stringify(message)}\n`);
}

/** A line that is not JSON ends the conversation. An error in handling one is passed to `onError`, and does not. */
export function receive<Message>(
  socket: Socket,
  onMessage: (message: Message) => void,
  onError: (error: unknown, message: Message) => void,
): void {
  socket.on('error', ignore);
  const lines = createInterface({ input: socket }).on('error', ignore);
  lines.on('line', (line) => {
    let message: Message;
    try {
      message = JSON.parse(line);
    } catch {
      socket.destroy();
      return;
    }
    try {
      onMessage(message);
    } catch (error) {
      onError(error, message);
    }
  });
}

export interface Listener {
  onMessage(message: Notification, socket: Socket): void;
  onError(error: unknown): void;
}

export interface Reached {
  socket: Socket;
  hello: Hello;
  closed: Promise<void>;
}

/** Connects to the background process, wherever it listens. Gives undefined if none does. */
export async function reach(paths: Paths, listener: Listener): Promise<Reached | undefined> {
  for (const path of socketsToTry(paths)) {
    const socket = await connectPrivately(path);
    if (!socket) continue;
    const greeted = deferred<Hello | undefined>();
    const onMessage = (message: Notification): void => {
      if (message.type === 'hello') greeted.resolve(message);
      listener.onMessage(message, socket);
    };
    receive(socket, onMessage, listener.onError);
    const closed = new Promise<void>((resolve) => socket.on('close', () => resolve()));
    void closed.then(() => greeted.resolve(undefined));
    const hello = await withTimeout(ANSWER_SECONDS * 1000, greeted.promise, () => {
      socket.destroy();
      return new Failure(`the background process at ${path} does not answer`);
    });
    if (hello) return { socket, hello, closed };
  }
  return undefined;
}
