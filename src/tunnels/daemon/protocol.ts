// One JSON object a line, between sshdeck and its background process. Both ends are the same version,
// which `hello` establishes; only `hello` and `quit` must stay the same from one version to the next.
import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { ignore } from '../../base/errors';
import type { Paths } from '../../base/paths';
import type { Environment } from '../../ssh/environment';
import type { Notice, Question } from '../../ssh/prompter';
import type { SavedTunnel } from '../saved';
import type { TunnelStatus } from '../status';

/** What the process borrows from whoever starts a tunnel: their agent, their config, and their attention. */
export type Caller = Pick<Environment, 'variables' | 'configFile' | 'options' | 'transport'> & {
  interactive: boolean;
  verbose: boolean;
};

export type Request =
  | { type: 'up'; id: number; tunnel: SavedTunnel; caller: Caller }
  | { type: 'down'; id: number; name: string }
  | { type: 'answer'; id: number; text?: string }
  | { type: 'quit' };

export type Notification =
  | { type: 'hello'; version: string; pid: number; statuses: TunnelStatus[] }
  | { type: 'statuses'; statuses: TunnelStatus[] }
  | { type: 'done'; id: number; error?: string; cancelled?: boolean }
  | { type: 'ask'; id: number; question: Question }
  | { type: 'withdraw'; id: number }
  | { type: 'tell'; notice: Notice }
  | { type: 'log'; line: string };

export function send(socket: Socket, message: Request | Notification): void {
  if (socket.writable) socket.write(`${JSON.stringify(message)}\n`);
}

export function receive<Message>(socket: Socket, onMessage: (message: Message) => void): void {
  socket.on('error', ignore);
  const lines = createInterface({ input: socket }).on('error', ignore);
  lines.on('line', (line) => {
    try {
      onMessage(JSON.parse(line));
    } catch {
      socket.destroy();
    }
  });
}

/** FNV-1a: this only tells folders apart, and node:crypto is slow to load. */
function shortHash(text: string): string {
  let hash = 0x811c9dc5;
  for (const byte of Buffer.from(text)) hash = Math.imul(hash ^ byte, 0x01000193);
  return (hash >>> 0).toString(16);
}

/** One process for each tunnels.toml, since names mean something only within a file. */
export function socketPath({ runtime, config }: Paths): string {
  return join(runtime, `tunnels-${shortHash(config)}.sock`);
}

/** Why tunnels failed outlasts the process, which exits when none is running. */
export const failuresPath = (paths: Paths): string => socketPath(paths).replace(/sock$/, 'failed');

export function readFailures(paths: Paths): TunnelStatus[] {
  try {
    return JSON.parse(readFileSync(failuresPath(paths), 'utf8'));
  } catch {
    return [];
  }
}
