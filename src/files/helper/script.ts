// A short sh script that is run once, in a session of its own, so that a long one holds nothing else up.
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

/** Some servers accept any command, and then neither run it nor end it. */
const START_SECONDS = 15;

export interface ScriptCall {
  script: string;
  /** The script reads each with `decode "$1"`, which sets `$decoded`. */
  args?: Buffer[];
  seconds: number;
  /** As for `StartCommand`. */
  isSpare?: boolean;
  signal?: AbortSignal;
}

export interface ScriptOutput {
  lines: string[];
  /** As `HelperSession` has it. */
  preamble: string;
}

/** It does not keep this process alive. While a request is under way, that request's deadline does. */
export const startLocally: StartCommand = async (line) => {
  const env = { PATH: standardPath(), LC_ALL: 'C' };
  // In a process group of its own, Ctrl-C does not end it before the work that it is part of has wound down.
  const child = spawn(SH, ['-c', line], { stdio: ['pipe', 'pipe', 'ignore'], env, detached: true });
  await once(child, 'spawn');
  for (const part of [child, child.stdin as Socket, child.stdout as Socket]) part.unref();
  return Duplex.from({ readable: child.stdout, writable: child.stdin.on('error', ignore) });
};

export const withArguments = (script: string, args: Buffer[]): string =>
  `${DECODE}\nset -- ${args.map((bytes) => `'${escapeBytes(bytes)}'`).join(' ')}\n${script}`;

/** Undefined if the script did not run, failed, or took too long. */
export async function runScript(start: StartCommand, call: ScriptCall): Promise<ScriptOutput | undefined> {
  const { script, args = [], seconds, signal } = call;
  const stop = new Canceller();
  const stopListening = onAbort(signal, (cause) => stop.abort(cause));
  const timer = setTimeout(() => stop.abort(), Math.min(seconds, START_SECONDS) * 1000);
  let session: HelperSession | undefined;
  try {
    session = await HelperSession.start(
      start,
      { sh: `op_run() {\n${withArguments(script, args)}\n}` },
      stop.signal,
      call.isSpare,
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
