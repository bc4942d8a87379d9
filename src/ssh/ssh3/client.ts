// One run of the user's own `ssh3`. It holds one login and one session, and ends with them.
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
 * ssh3 lives on when its stdin ends, so a watcher ends it once descriptor 3 closes, as that does even at our kill -9.
 * It first has a second to pass on what it has been given.
 */
const WATCHED = `(trap '' HUP INT; read _ <&3; sleep 1; kill $$) </dev/null >/dev/null 2>&1 & exec "$@" 3<&-`;

/** Node's own writes to a terminal would block this process while the link is slow. */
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
  /** Its status, once all that it printed has been read. */
  readonly exited: Promise<number | undefined>;
  private readonly child: ChildProcessByStdio<Writable, Readable, Readable>;
  private said = '';

  /** With a terminal, that is its stdin and its /dev/tty. Without one it has no /dev/tty at all. */
  constructor(
    command: string[],
    variables: Variables,
    readonly terminal: PseudoTerminal | undefined,
  ) {
    const script = `${terminal ? `exec <>${terminal.quotedPath}; stty raw -echo -iexten; ` : ''}${WATCHED}`;
    this.child = spawn(SH, ['-c', script, 'sh', ...command], {
      // Only its debug lines show when it has logged in.
      env: { ...variables, SSH3_LOG_LEVEL: 'debug' },
      stdio: ['pipe', 'pipe', 'pipe', 'pipe'],
      detached: true,
    }) as ChildProcessByStdio<Writable, Readable, Readable>;
    const { child } = this;
    for (const stream of child.stdio) stream?.on('error', ignore);
    this.input = terminal ? writerTo(terminal) : child.stdin;
    child.stderr.on('data', (chunk: Buffer) => {
      this.said = (this.said + chunk.toString('latin1', Math.max(0, chunk.length - MAX_LOG_BYTES))).slice(
        -MAX_LOG_BYTES,
      );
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

  /** Its own log, mixed with the remote program's stderr. */
  get errors(): Readable {
    return this.child.stderr;
  }

  /** The end of that. It has the secret path in it, so it is never shown as it is. */
  get log(): string {
    return stripVTControlCharacters(this.said);
  }

  /** Lets it end by itself, and ends it in a second if it has not. */
  release(lastWords = ''): void {
    if (lastWords) this.input.write(lastWords);
    this.child.stdio[3]?.destroy();
    this.output.resume();
    this.errors.resume();
  }

  kill(): void {
    this.child.kill();
    this.release();
  }
}
