// The terminal that sshdeck was started in, apart from stdin and stdout, which may be carrying a command's data.
import { closeSync, constants, openSync, readSync } from 'node:fs';
import type { ReadStream } from 'node:tty';
import { sleep } from '../base/async';
import { ignore, orNone } from '../base/errors';
import { isWindows } from './platform';
import { outputOf, standardPath } from './programs';
import { SH } from './shell';

const TERMINAL = '/dev/tty';
const DRAIN_MILLISECONDS = 50;
const STTY_MILLISECONDS = 2000;

/** Gives a descriptor, and throws if there is no terminal. Setting a console's modes takes both rights. */
export function openTerminal(direction: 'input' | 'output'): number {
  if (isWindows) return openSync(direction === 'input' ? '//./CONIN$' : '//./CONOUT$', 'r+');
  return openSync(TERMINAL, direction === 'input' ? 'r' : 'w');
}

/** Drops the keys that are waiting. It leaves the terminal raw, since half a line would otherwise stay. */
export async function discardTypedAhead(input: ReadStream): Promise<void> {
  input.setRawMode(true);
  if (isWindows) {
    // A console cannot be read without waiting.
    input.on('data', ignore);
    await sleep(DRAIN_MILLISECONDS);
    input.off('data', ignore);
    return;
  }
  const descriptor = openSync(TERMINAL, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    const scrap = Buffer.alloc(4096);
    while (readSync(descriptor, scrap) > 0);
  } catch {
    // There is nothing left, or the terminal has gone, which the next read will find out.
  } finally {
    closeSync(descriptor);
  }
}

/**
 * Leaves all editing, echo and signals to a remote terminal, until the result is called. Node's raw mode still turns
 * each line feed into a new line, which garbles a program that moves the cursor down with one.
 */
export function passKeysThrough(input: ReadStream): () => void {
  input.setRawMode(true);
  // Without stty, or without a controlling terminal, Node's raw mode has to do.
  if (!isWindows) orNone(() => [outputOf(SH, ['-c', `stty -opost <${TERMINAL}`])]);
  return () => input.setRawMode(false);
}

/** Stops the whole job, npx included, and returns when the shell continues it. Windows has no such thing. */
export function suspendJob(): void {
  if (!isWindows) process.kill(0, 'SIGTSTP');
}

/** What `stty -a` prints, since Node cannot read a terminal's modes. It is empty where there is no stty. */
export async function describeTerminal(): Promise<string> {
  if (isWindows) return '';
  const { execFile } = await import('node:child_process');
  const options = { env: { PATH: standardPath(), LC_ALL: 'C' }, timeout: STTY_MILLISECONDS };
  return new Promise((resolve) =>
    execFile(SH, ['-c', `stty -a <${TERMINAL}`], options, (_error, said) => resolve(said)),
  );
}
