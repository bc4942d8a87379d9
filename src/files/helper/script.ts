// Runs a short sh script once, in a session of its own, so that a slow script blocks no other work.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { abortable, Canceller, onAbort } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { ignore, LinkError } from '../../base/errors';
import { standardPath } from '../../system/programs';
import { SH } from '../../system/shell';
import { DECODE, escapeBytes, HelperSession, type StartCommand } from './session';

/**
 * The timeout for the shell to start. Some servers accept any command, and then neither run it nor close the
 * channel.
 */
const START_SECONDS = 15;

export interface ScriptCall {
  script: string;
  /** The script reads each with `decode "$1"`, which sets `$decoded`. */
  args?: Buffer[];
  seconds: number;
  /** See `StartCommand`. */
  isOptional?: boolean;
  signal?: AbortSignal;
}

export interface ScriptOutput {
  lines: string[];
  /** What launch.sh printed, for `compareViews`. */
  preamble: string;
}

/**
 * Starts a local sh. The child does not keep this process alive; during a request, the request's timeout
 * timer does.
 */
export const startLocally: StartCommand = async (line) => {
  const env = { PATH: standardPath(), LC_ALL: 'C' };
  // Detached, so that Ctrl-C does not kill the helper before the job that uses it has cleaned up.
  const child = spawn(SH, ['-c', line], { stdio: ['pipe', 'pipe', 'ignore'], env, detached: true });
  await once(child, 'spawn');
  for (const part of [child, child.stdin as Socket, child.stdout as Socket]) part.unref();
  // A write error means that the child has exited, which the end of its stdout reports.
  return Duplex.from({ readable: child.stdout, writable: child.stdin.on('error', ignore) });
};

export const scriptWithArguments = (script: string, args: Buffer[]): string =>
  `${DECODE}\nset -- ${args.map((bytes) => `'${escapeBytes(bytes)}'`).join(' ')}\n${script}`;

/** Undefined if the script did not run, failed, or took too long. */
export async function tryScript(start: StartCommand, call: ScriptCall): Promise<ScriptOutput | undefined> {
  const { script, args = [], seconds, signal } = call;
  const stop = new Canceller();
  const stopListening = onAbort(signal, (cause) => stop.abort(cause));
  const timer = setTimeout(() => stop.abort(), Math.min(seconds, START_SECONDS) * 1000);
  let session: HelperSession | undefined;
  try {
    session = await HelperSession.start(
      start,
      { sh: `op_run() {\n${scriptWithArguments(script, args)}\n}` },
      stop.signal,
      call.isOptional,
    );
    clearTimeout(timer);
    const { status, output } = await abortable(session.ask({ words: ['run'], seconds }), signal);
    const lines = pathKey(output).split('\n').slice(0, -1);
    return status === 0 ? { lines, preamble: session.preamble } : undefined;
  } catch (error) {
    signal?.throwIfAborted();
    if (error instanceof LinkError) throw error;
    return undefined;
  } finally {
    clearTimeout(timer);
    stopListening();
    session?.close();
  }
}
