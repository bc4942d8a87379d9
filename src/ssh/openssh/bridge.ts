// Lets the system's ssh connect over a stream that we have opened, so that it shares our login to the jump
// host.
import { join } from 'node:path';
import { shellQuote } from '../../base/text';
import { listenOn } from '../../net/endpoint';
import { splice } from '../../net/splice';
import type { Route } from '../route';

/** Run by ssh as its ProxyCommand. */
const HELPER = [
  "const socket = require('net').connect(process.argv[1]);",
  'const stop = () => process.exit();',
  "for (const stream of [socket, process.stdin, process.stdout]) stream.on('error', stop);",
  "socket.on('close', () => process.stdout.write('', stop));",
  'process.stdin.pipe(socket).pipe(process.stdout);',
].join(' ');

/** Serves the route's stream on a Unix socket, and resolves to a ProxyCommand that connects to it. */
export async function bridge({ stream }: Route, folder: string): Promise<string> {
  const path = join(folder, 'route');
  const server = await listenOn({ path }, (socket) => {
    server.close();
    splice(socket, stream);
  });
  stream.once('close', () => server.close());
  return [process.execPath, '-e', HELPER, '--', path].map(shellQuote).join(' ');
}
