import { finished } from 'node:stream/promises';
import { abortable } from '../../base/async';
import { UsageError } from '../../base/errors';
import { type Channel, NO_STATUS, statusOfExit, type TerminalSize } from '../../ssh/channels/channel';
import type { Connection } from '../../ssh/connection';
import { parseDestination } from '../../ssh/destination';
import type { RouteFlags } from '../support/flags';
import { printError } from '../support/output';
import { withPool } from '../support/with-pool';

interface ExecFlags extends RouteFlags {
  t?: boolean;
  T?: boolean;
  n?: boolean;
}

const windowSize = (): TerminalSize => ({
  columns: process.stdout.columns || 80,
  rows: process.stdout.rows || 24,
});

async function start(connection: Connection, words: string[], flags: ExecFlags): Promise<Channel> {
  const { remoteCommand, requestTTY } = connection.host.options;
  // The words are joined for the remote shell to read, exactly as ssh does it.
  const command = words.length > 0 ? words.join(' ') : remoteCommand;
  if (!command) throw new UsageError('exec takes a command; for a shell, run "sshdeck HOST"');
  const wantsTerminal =
    !flags.T && (flags.t || requestTTY === 'force' || (requestTTY === 'yes' && process.stdin.isTTY));
  if (!wantsTerminal) return connection.exec(command);
  const channel = await connection.exec(command, { type: process.env.TERM ?? 'dumb', ...windowSize() });
  if (process.stdin.isTTY) process.stdin.setRawMode(true);
  process.stdout.on('resize', () => channel.resize(windowSize()));
  return channel;
}

async function run(connection: Connection, words: string[], flags: ExecFlags): Promise<number> {
  const channel = await start(connection, words, flags);
  channel.window.growWithUse();
  if (flags.n) channel.end();
  else process.stdin.on('error', () => channel.end()).pipe(channel);
  channel.pipe(process.stdout, { end: false });
  channel.stderr.pipe(process.stderr, { end: false });
  const [exit] = await Promise.all([
    channel.exit,
    finished(channel, { writable: false }),
    finished(channel.stderr),
  ]);
  return statusOfExit(exit);
}

export async function exec(host: string, words: string[], flags: ExecFlags): Promise<number> {
  const destination = parseDestination(host);
  try {
    return await withPool(
      flags,
      (pool, signal) =>
        pool.use(destination, (connection) => abortable(run(connection, words, flags), signal), signal),
      { session: { type: words.length > 0 ? 'exec' : 'shell', command: words.join(' ') } },
    );
  } catch (error) {
    if (error instanceof UsageError) throw error;
    printError(error);
    return NO_STATUS;
  }
}
