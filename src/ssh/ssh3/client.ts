// One process of the user's own `ssh3` client. It holds one login with one session, and exits when that
// session ends.
import { type ChildProcessByStdio, spawn } from 'node:child_process';
import { writeSync } from 'node:fs';
import { type Readable, Writable } from 'node:stream';
import { stripVTControlCharacters } from 'node:util';
import { errorCode, ignore } from '../../base/errors';
import type { Variables } from '../../system/paths';
import { SH } from '../../system/shell';
import type { PseudoTerminal } from '../pseudo-terminal';

const MAX_LOG_BYTES = 64 * 1024;
const BUSY_TRIES = 50;

/**
 * Execs ssh3 with a watcher beside it, since ssh3 does not exit at EOF on stdin. When descriptor 3 closes,
 * which happens even if sshdeck gets kill -9, the watcher gives ssh3 a second to send its remaining input and
 * then kills it.
 */
const WATCHED = `(trap '' HUP INT; read _ <&3; sleep 1; kill $$) </dev/null >/dev/null 2>&1 & exec "$@" 3<&-`;

/**
 * Writes to the pty without blocking. Node's own writes to a terminal would block this process while the
 * network is slow.
 */
function writerTo(terminal: PseudoTerminal): Writable {
  const send = (data: Buffer, done: () => void, tries = 0): void => {
    const { descriptor } = terminal;
    let written = 0;
    try {
      while (descriptor !== undefined && written < data.length)
        written += writeSync(descriptor, data, written);
      done();
    } catch (error) {
      const again = (): void => send(data.subarray(written), done, written > 0 ? 0 : tries + 1);
      if (errorCode(error) !== 'EAGAIN') done();
      else if (tries < BUSY_TRIES) setImmediate(again);
      else setTimeout(again, 5);
    }
  };
  return new Writable({ write: (data: Buffer, _, done) => send(data, done) });
}

export class Client {
  readonly input: Writable;
  /** Resolves to the exit status, once all of the output has been read. */
  readonly exited: Promise<number | undefined>;
  private readonly child: ChildProcessByStdio<Writable, Readable, Readable>;
  private logTail = '';

  /** `terminal` becomes the client's stdin and /dev/tty. Without it, the client has no /dev/tty. */
  constructor(
    command: string[],
    variables: Variables,
    readonly terminal: PseudoTerminal | undefined,
  ) {
    const script = `${terminal ? `exec <>${terminal.quotedPath}; stty raw -echo -iexten; ` : ''}${WATCHED}`;
    this.child = spawn(SH, ['-c', script, 'sh', ...command], {
      // Only the client's debug log shows when it has logged in.
      env: { ...variables, SSH3_LOG_LEVEL: 'debug' },
      stdio: ['pipe', 'pipe', 'pipe', 'pipe'],
      detached: true,
    }) as ChildProcessByStdio<Writable, Readable, Readable>;
    const { child } = this;
    // Errors on the pipes, and from spawning, mean that the client has gone, which `exited` reports.
    for (const stream of child.stdio) stream?.on('error', ignore);
    this.input = terminal ? writerTo(terminal) : child.stdin;
    child.stderr.on('data', (chunk: Buffer) => {
      this.logTail = (
        this.logTail + chunk.toString('latin1', Math.max(0, chunk.length - MAX_LOG_BYTES))
      ).slice(-MAX_LOG_BYTES);
    });
    child.on('error', ignore).on('exit', () => this.release());
    this.exited = new Promise((resolve) =>
      child.on('close', (status) => {
        terminal?.close();
        resolve(status ?? undefined);
      }),
    );
  }

  get output(): Readable {
    return this.child.stdout;
  }

  /** The client's own log, mixed with the remote program's stderr. */
  get errors(): Readable {
    return this.child.stderr;
  }

  /** The tail of `errors`. It contains the secret path, so it must be redacted before it is shown. */
  get log(): string {
    return stripVTControlCharacters(this.logTail);
  }

  /**
   * Writes `finalInput`, and lets the client exit by itself. The watcher kills it if it has not within a
   * second.
   */
  release(finalInput = ''): void {
    if (finalInput) this.input.write(finalInput);
    this.child.stdio[3]?.destroy();
    this.output.resume();
    this.errors.resume();
  }

  kill(): void {
    this.child.kill();
    this.release();
  }
}
