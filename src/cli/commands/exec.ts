import { abortable } from '../../base/async';
import { UsageError } from '../../base/errors';
import { NO_STATUS, statusOfExit } from '../../ssh/channels/channel';
import type { Connection } from '../../ssh/connection';
import { parseDestination } from '../../ssh/destination';
import type { RouteFlags } from '../support/flags';
import { printError } from '../support/output';
import { joinStreams, lendTerminal, ownTerminal } from '../support/own-streams';
import { standardInput } from '../support/standard-streams';
import { withPool } from '../support/with-pool';

interface ExecFlags extends RouteFlags {
  t?: boolean;
  T?: boolean;
  n?: boolean;
}

async function run(connection: Connection, words: string[], flags: ExecFlags): Promise<number> {
  const { remoteCommand, requestTTY } = connection.host.options;
  // The words are joined for the remote shell to read, exactly as ssh does it.
  const command = words.length > 0 ? words.join(' ') : remoteCommand;
  if (!command) throw new UsageError('exec takes a command; for a shell, run "sshdeck HOST"');
  const wantsTerminal =
    !flags.T && (flags.t || requestTTY === 'force' || (requestTTY === 'yes' && process.stdin.isTTY));
  const channel = await connection.exec(command, wantsTerminal ? ownTerminal() : undefined);
  const restoreTerminal = wantsTerminal ? lendTerminal(channel, !flags.n) : undefined;
  return statusOfExit(
    await joinStreams(channel, flags.n ? undefined : standardInput()).finally(restoreTerminal),
  );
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
