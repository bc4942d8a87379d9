// Short shell scripts that do what SFTP cannot. Only a script that ran to its end has given an answer.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Duplex } from 'node:stream';
import { abortable, Canceller, onAbort, Semaphore } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { Failure, ignore, LinkError } from '../../base/errors';

const SHELLS_AT_ONCE = 2;
/** Some servers accept any command, and then neither run it nor end it. */
const START_SECONDS = 6;
const MAX_OUTPUT_BYTES = 1024 * 1024;

/** Slower than any disk that is in working order. */
const SLOWEST_BYTES_PER_SECOND = 2_000_000;

/** How long a helper may take over that many bytes. */
export const secondsToRead = (bytes: number): number =>
  Math.min(30 + bytes / SLOWEST_BYTES_PER_SECOND, 86_400);

/** Starts `sh`, which will read its script from the stream. A spare one is not worth a second login. */
export type StartShell = (signal: AbortSignal, isSpare?: boolean) => Promise<Duplex>;

export interface HelperCall {
  script: string;
  /** Asked once the shell is up. The script reads each with `decode "$1"`, which sets `$decoded`. */
  args(): Promise<Buffer[]> | Buffer[];
  seconds: number;
  signal?: AbortSignal;
}

export const startLocalShell: StartShell = async () => {
  const env = { PATH: '/usr/bin:/bin', LC_ALL: 'C' };
  const child = spawn('/bin/sh', [], { stdio: ['pipe', 'pipe', 'ignore'], env });
  await once(child, 'spawn');
  return Duplex.from({ readable: child.stdout, writable: child.stdin.on('error', ignore) });
};

/** Every byte that a shell could make something of travels as an octal escape. */
export const escapeBytes = (bytes: Buffer): string =>
  pathKey(bytes).replace(/[^\w./-]/g, (byte) => `\\0${byte.charCodeAt(0).toString(8).padStart(3, '0')}`);

// The x keeps a line feed at the end of a name from being dropped.
export const DECODE = `decode() {
  case $1 in *\\\\*) decoded=$(printf '%bx' "$1"); decoded=\${decoded%x};; *) decoded=$1;; esac
}`;

export const withArguments = (script: string, args: Buffer[]): string =>
  `${DECODE}\nset -- ${args.map((bytes) => `'${escapeBytes(bytes)}'`).join(' ')}\n${script}`;

/** The marks set the answer apart from whatever a login script prints. */
const framed = (script: string, args: Buffer[], mark: string): string => `{
echo; echo ${mark} begin
(
${withArguments(script, args)}
) </dev/null 2>/dev/null
echo ${mark} end $?
}
`;

/** Runs helpers on one machine, and learns whether it runs any. */
export class Helpers {
  private readonly shells = new Semaphore(SHELLS_AT_ONCE);
  private hasWorked = false;

  constructor(private startShell: StartShell | undefined) {}

  /** The lines that the script printed. Undefined if it did not run, failed, or took too long. */
  run(call: HelperCall): Promise<string[] | undefined> {
    return this.shells.run(async () => {
      call.signal?.throwIfAborted();
      if (!this.startShell) return undefined;
      const stop = new Canceller();
      const stopListening = onAbort(call.signal, (cause) => stop.abort(cause));
      try {
        return await this.converse(this.startShell, call, stop);
      } catch (error) {
        call.signal?.throwIfAborted();
        // Some servers hang up on a command. Asking again after each reconnection would never end.
        if (!this.hasWorked) this.startShell = undefined;
        if (error instanceof LinkError) throw error;
        return undefined;
      } finally {
        stopListening();
        stop.abort();
      }
    });
  }

  private async converse(
    start: StartShell,
    call: HelperCall,
    stop: Canceller,
  ): Promise<string[] | undefined> {
    let deadline: NodeJS.Timeout | undefined;
    const allow = (seconds: number): void => {
      clearTimeout(deadline);
      deadline = setTimeout(() => stop.abort(), seconds * 1000);
    };
    onAbort(stop.signal, () => clearTimeout(deadline));
    // A shell that is known to work may be waiting behind a transfer on a slow link.
    const startSeconds = this.hasWorked ? call.seconds : START_SECONDS;
    allow(startSeconds);
    const starting = start(stop.signal);
    starting.then((shell) => onAbort(stop.signal, () => shell.on('error', ignore).destroy()), ignore);
    const shell = await abortable(starting, stop.signal);
    clearTimeout(deadline);
    const mark = `sshdeck-${randomBytes(8).toString('hex')}`;
    shell.end(framed(call.script, await call.args(), mark));
    allow(startSeconds);

    const answer = new RegExp(`\\n${mark} begin\\n(?:(.*)${mark} end (\\d+)\\n)?`, 's');
    let output = '';
    let hasBegun = false;
    for await (const chunk of shell) {
      output += pathKey(chunk);
      if (output.length > MAX_OUTPUT_BYTES) break;
      const [begun, lines = '', status] = output.match(answer) ?? [];
      if (begun && !hasBegun) allow(call.seconds);
      hasBegun ||= begun !== undefined;
      this.hasWorked ||= hasBegun;
      if (status !== undefined) return status === '0' ? lines.split('\n').slice(0, -1) : undefined;
    }
    throw new Failure('the helper did not finish');
  }
}
