import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { lstatSync } from 'node:fs';
import { Canceller, onAbort } from '../../base/async';
import { Failure, ignore } from '../../base/errors';
import { killGroup } from '../../system/processes';
import { Denied } from '../jail';
import type { BuiltinCall } from './builtins';
import { PATH_SLOT } from './folder';

const MAX_PROGRAMS = 32;
const TRY_LATER = 40;

let running = 0;

/**
 * Runs a listed program without a shell. A `<path>` argument becomes an absolute path inside the content
 * folder, so it can never be read as a flag.
 */
export async function runProgram(
  program: string,
  template: string[],
  { args, content, variables, channel, signal }: BuiltinCall,
  { path: PATH, silenceSeconds }: { path: string; silenceSeconds: number },
): Promise<number> {
  if (running >= MAX_PROGRAMS) return TRY_LATER;
  const realPath = (path: string): string => {
    const real = content.followOrEntry(Buffer.from(path));
    if (lstatSync(real, { throwIfNoEntry: false })?.isSymbolicLink())
      throw new Denied('it is a link that leads nowhere');
    // Keep a trailing slash, which to rsync means the folder's contents.
    return `${real}${/(^|\/)\.?$/.test(path) && !real.toString().endsWith('/') ? '/' : ''}`;
  };
  const words = args.map((word, index) => (template[index + 1] === PATH_SLOT ? realPath(word) : word));
  const child = spawn(program, words, {
    cwd: content.root.toString(),
    env: { ...variables, PATH },
    detached: true,
    windowsHide: true,
  });
  const stopping = new Canceller();
  const silent = (): void => {
    // A program that is waiting for a slow visitor to read its output is not silent.
    if (channel.writableNeedDrain) silence.refresh();
    else stopping.abort(new Failure(`it was silent for ${silenceSeconds} seconds`));
  };
  const silence = setTimeout(silent, silenceSeconds * 1000);
  const stopListening = onAbort(signal, (cause) => stopping.abort(cause));
  onAbort(stopping.signal, () => {
    if (child.pid) killGroup(child.pid);
    child.stdout.destroy();
    child.stderr.destroy();
  });
  running++;
  try {
    channel.pipe(child.stdin.on('error', ignore));
    child.stdout.pipe(channel, { end: false });
    child.stderr.pipe(channel.stderr, { end: false });
    for (const stream of [channel, child.stdout, child.stderr]) stream.on('data', () => silence.refresh());
    channel.on('drain', () => silence.refresh());
    const [status] = await once(child, 'close').catch(() =>
      Promise.reject(new Failure('it could not be started')),
    );
    stopping.signal.throwIfAborted();
    return status ?? 1;
  } finally {
    running--;
    clearTimeout(silence);
    stopListening();
  }
}
