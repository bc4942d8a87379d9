// Joins a remote program to this process's own stdin, stdout and stderr.
import type { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { Channel, ExitStatus, Terminal, TerminalSize } from '../../ssh/channels/channel';
import { passKeysThrough } from '../../system/console';

function windowSize(): TerminalSize {
  const { columns, rows } = process.stdout.isTTY ? process.stdout : process.stderr;
  return { columns: columns || 80, rows: rows || 24 };
}

export const ownTerminal = (): Terminal => ({ type: process.env.TERM ?? 'dumb', ...windowSize() });

/** For a channel that has a terminal. The result gives this terminal back. */
export function lendTerminal(channel: Channel, readsKeys: boolean): () => void {
  const resize = (): void => channel.resize(windowSize());
  const output = process.stdout.isTTY ? process.stdout : process.stderr;
  const restore = readsKeys && process.stdin.isTTY ? passKeysThrough(process.stdin) : undefined;
  output.on('resize', resize);
  // It may have changed while the login took its time, or while this process was suspended.
  resize();
  return () => {
    output.off('resize', resize);
    restore?.();
  };
}

/** Resolves once the program has ended, and all of its output has been passed on. */
export async function joinStreams(channel: Channel, input: Readable | undefined): Promise<ExitStatus> {
  channel.window.growWithUse();
  if (input) input.on('error', () => channel.end()).pipe(channel);
  else channel.end();
  channel.pipe(process.stdout, { end: false });
  channel.stderr.pipe(process.stderr, { end: false });
  const [exit] = await Promise.all([
    channel.exit,
    finished(channel, { writable: false }),
    finished(channel.stderr),
  ]);
  return exit;
}
