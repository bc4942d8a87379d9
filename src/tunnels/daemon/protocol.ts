// The protocol between sshdeck and its daemon: one JSON object on each line. The two may be different builds,
// so a message may gain fields, but no field may change its meaning.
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

/**
 * What the daemon takes from the process that starts a tunnel: its environment (and so its agent), its flags,
 * and whether it can answer prompts.
 */
export type Caller = Pick<Environment, 'variables' | 'folder' | 'configFile' | 'options' | 'transport'> & {
  interactive: boolean;
  verbose: boolean;
};

export interface StartedTunnel {
  tunnel: SavedTunnel;
  caller: Caller;
}

export type DaemonRequest =
  | ({ type: 'up'; id: number; waits?: boolean } & StartedTunnel)
  | { type: 'down'; id: number; name: string }
  | { type: 'answer'; id: number; text?: string }
  | { type: 'hand-over' }
  | { type: 'quit' };

export interface Hello {
  type: 'hello';
  version: string;
  pid: number;
  statuses: TunnelStatus[];
  /** The first release sends neither `build` nor `hasAnswers`. */
  build?: Build;
  /** A tunnel was given an answer, such as a password, that a new daemon would have to ask for again. */
  hasAnswers?: boolean;
  /**
   * Each tunnel keeps the variables that it was started with. Absent in the first two releases, where a later
   * `up` could replace them.
   */
  keepsVariables?: boolean;
}

export type DaemonNotification =
  | Hello
  | { type: 'statuses'; statuses: TunnelStatus[] }
  | { type: 'done'; id: number; error?: string; cancelled?: boolean }
  | { type: 'ask'; id: number; question: Question }
  | { type: 'withdraw'; id: number }
  | { type: 'tell'; notice: Notice }
  | { type: 'log'; line: string }
  | { type: 'handed-over'; tunnels: StartedTunnel[] };

export function send(socket: Socket, message: DaemonRequest | DaemonNotification): void {
  if (socket.writable) socket.write(`${JSON.stringify(message)}\n`);
}

/**
 * Calls `onMessage` for each line. Invalid JSON closes the socket. An error thrown by `onMessage` goes to
 * `onError`, and the socket stays open.
 */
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

export interface DaemonHandlers {
  onMessage(message: DaemonNotification, socket: Socket): void;
  onError(error: unknown): void;
}

export interface DaemonConnection {
  socket: Socket;
  hello: Hello;
  closed: Promise<void>;
}

/** Connects to the daemon and waits for its hello. Resolves to undefined if no daemon is listening. */
export async function reach(paths: Paths, listener: DaemonHandlers): Promise<DaemonConnection | undefined> {
  for (const path of socketsToTry(paths)) {
    const socket = await connectPrivately(path);
    if (!socket) continue;
    const greeted = deferred<Hello | undefined>();
    const onMessage = (message: DaemonNotification): void => {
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
