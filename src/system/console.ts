// Direct access to the controlling terminal, separately from stdin and stdout, which may be carrying a
// command's data.
import { closeSync, constants, openSync, readSync } from 'node:fs';
import type { ReadStream } from 'node:tty';
import { sleep } from '../base/async';
import { emptyOnError, ignore } from '../base/errors';
import { isWindows } from './platform';
import { outputOf, standardPath } from './programs';
import { SH } from './shell';

const TERMINAL = '/dev/tty';
const DRAIN_MILLISECONDS = 50;
const STTY_MILLISECONDS = 2000;

/**
 * Opens the terminal and returns its descriptor, or throws if there is none. A Windows console is opened for
 * both reading and writing, which setting its modes requires.
 */
export function openTerminal(direction: 'input' | 'output'): number {
  if (isWindows) return openSync(direction === 'input' ? '//./CONIN$' : '//./CONOUT$', 'r+');
  return openSync(TERMINAL, direction === 'input' ? 'r' : 'w');
}

/**
 * Discards typed-ahead input. The terminal is put in raw mode and left so, as otherwise an unfinished line
 * would survive.
 */
export async function discardTypedAhead(input: ReadStream): Promise<void> {
  input.setRawMode(true);
  if (isWindows) {
    // A Windows console has no non-blocking read, so consume its input for a moment instead.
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
    // EAGAIN means that the input is drained. If the terminal has gone instead, the next read will report
    // that.
  } finally {
    closeSync(descriptor);
  }
}

/**
 * Puts the terminal in fully raw mode, leaving editing, echo and signals to the remote terminal. Returns a
 * function that undoes it. Node's raw mode still turns LF into CR LF on output, which garbles programs that
 * move the cursor down with LF, so stty turns that off.
 */
export function passKeysThrough(input: ReadStream): () => void {
  input.setRawMode(true);
  // This fails without stty or a controlling terminal, and then Node's raw mode is used as it is.
  if (!isWindows) emptyOnError(() => [outputOf(SH, ['-c', `stty -opost <${TERMINAL}`])]);
  return () => input.setRawMode(false);
}

/**
 * Suspends the whole process group, npx included, and returns when the shell resumes it. Does nothing on
 * Windows.
 */
export function suspendJob(): void {
  if (!isWindows) process.kill(0, 'SIGTSTP');
}

/** The output of `stty -a`, since Node cannot read a terminal's modes. Empty if stty is missing or fails. */
export async function describeTerminal(): Promise<string> {
  if (isWindows) return '';
  const { execFile } = await import('node:child_process');
  const options = { env: { PATH: standardPath(), LC_ALL: 'C' }, timeout: STTY_MILLISECONDS };
  return new Promise((resolve) =>
    execFile(SH, ['-c', `stty -a <${TERMINAL}`], options, (_error, said) => resolve(said)),
  );
}
