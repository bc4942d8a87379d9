// Joins a remote program to this process's own stdin, stdout and stderr.
import type { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { deferred } from '../../base/async';
import { errorCode, Failure, reason } from '../../base/errors';
import type { Channel, ExitStatus, Terminal, TerminalSize } from '../../ssh/channels/channel';
import { passKeysThrough } from '../../system/console';
import { onBrokenOutput, READER_LEFT } from './broken-output';
import { standardOutput } from './standard-streams';

const LAST_OUTPUT_MILLISECONDS = 500;

function windowSize(): TerminalSize {
  const { columns, rows } = process.stdout.isTTY ? process.stdout : process.stderr;
  return { columns: columns || 80, rows: rows || 24 };
}

export const ownTerminal = (): Terminal => ({ type: process.env.TERM ?? 'dumb', ...windowSize() });

/**
 * Gives the local terminal to a channel that has a pty: raw mode, and resizes. Returns a function that
 * restores it.
 */
export function lendTerminal(channel: Channel, readsKeys: boolean): () => void {
  const resize = (): void => channel.resize(windowSize());
  const output = process.stdout.isTTY ? process.stdout : process.stderr;
  const restore = readsKeys && process.stdin.isTTY ? passKeysThrough(process.stdin) : undefined;
  output.on('resize', resize);
  // The size may have changed during the login, or while this process was suspended.
  resize();
  return () => {
    output.off('resize', resize);
    restore?.();
  };
}

/**
 * Pipes the channel to stdout and stderr. After stdout's reader has gone, the remote program may still exit
 * with its own status. If it keeps writing instead, the result resolves to the status of SIGPIPE, as for a
 * local program.
 */
function passOutputOn(channel: Channel): Promise<ExitStatus> {
  const output = standardOutput();
  const cutOff = deferred<ExitStatus>();
  const giveUp = (): void => cutOff.resolve({ code: READER_LEFT });
  onBrokenOutput(output, (error) => {
    if (errorCode(error) !== 'EPIPE') cutOff.reject(new Failure(`write stdout: ${reason(error)}`));
    channel
      .unpipe(output)
      .once('data', () => setTimeout(giveUp, LAST_OUTPUT_MILLISECONDS))
      .resume();
  });
  onBrokenOutput(process.stderr, () => channel.stderr.unpipe(process.stderr).resume());
  channel.pipe(output, { end: false });
  channel.stderr.pipe(process.stderr, { end: false });
  return cutOff.promise;
}

/**
 * Pipes a channel to and from our streams. Resolves once `ending` has (by default, the program's exit) and
 * all output has been passed on.
 */
export async function joinStreams(
  channel: Channel,
  input: Readable | undefined,
  ending: Promise<ExitStatus> = Promise.all([channel.exit, finished(channel.stderr)]).then(([exit]) => exit),
): Promise<ExitStatus> {
  channel.window.growWithUse();
  // As in ssh, stdin that cannot be read counts as EOF. Under nohup, for example, it is open only for
  // writing.
  if (input) input.on('error', () => channel.end()).pipe(channel);
  else channel.end();
  const cutOff = passOutputOn(channel);
  // Wait one more tick, since that is when a failure of the last write is reported.
  const whole = Promise.all([ending, finished(channel, { writable: false })]).then(([exit]) =>
    nextTurn(exit),
  );
  return Promise.race([cutOff, whole]);
}
