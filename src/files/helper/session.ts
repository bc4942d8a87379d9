// One running helper, in Python or in sh. Both use this framing:
//
// A request is a line, "SIZE OPERATION ARGUMENT...", in which special bytes are octal escapes. Unless SIZE is
// 0, that many bytes follow (a line feed and the input), and then one more line feed. An answer is the
// output, a line feed, a random end mark, a space, one digit of status and a line feed. The helper's first
// answer is a greeting, which it sends unasked.
import { randomBytes } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { abortable, type Deferred, deferred } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { Failure, ignore, toError } from '../../base/errors';
import { byteLength } from '../../net/frames';
import launch from './launch.sh?raw';
import serve from './serve.sh?raw';

const DEFAULT_OUTPUT_BYTES = 1024 * 1024;
const DEFAULT_SECONDS = 60;
/**
 * A request's timeout is extended by the time that its input takes to send at this speed. The speed is very
 * low, since the input may be queued behind other data on a slow connection.
 */
const SLOWEST_BYTES_PER_SECOND = 2000;
/** One digit, and a line feed. */
const STATUS_BYTES = 2;
const LAUNCHED = /\nsshdeck-helper (python|sh)\n/;
const LAUNCH_LINE = launch.replace(/^#.*/gm, '').replace(/\s+/g, ' ').trim();

/**
 * Starts sh on the machine, running `line`. An `isOptional` command is one that the caller can do without, so
 * it is not worth a second login when the connection has no free channel.
 */
export type StartCommand = (line: string, signal: AbortSignal, isOptional: boolean) => Promise<Duplex>;

export interface Scripts {
  python?: string;
  /** Defines a function op_NAME for each operation. */
  sh: string;
}

export interface HelperRequest {
  /** The operation and its arguments. None may be empty. */
  words: (string | number | Buffer)[];
  input?: Buffer[];
  maxOutputBytes?: number;
  /** The timeout: how long the helper may work on the request without producing output. */
  seconds?: number;
}

export interface HelperReply {
  /** From 0, which is success, to 9. */
  status: number;
  output: Buffer;
}

/** The command ended before launch.sh identified itself, so the account is taken to run no commands. */
export class NoShell extends Failure {}

/** Replaces every byte that could be special to a shell with an octal escape. */
export const escapeBytes = (bytes: Buffer): string =>
  pathKey(bytes).replace(/[^\w./-]/g, (byte) => `\\0${byte.charCodeAt(0).toString(8).padStart(3, '0')}`);

// The sh function that undoes `escapeBytes`. The x keeps `$(...)` from dropping a line feed at the end of a
// name.
export const DECODE = `decode() {
  case $1 in *\\\\*) decoded=$(printf '%bx' "$1"); decoded=\${decoded%x};; *) decoded=$1;; esac
}`;

/** Splits a helper's output into answers, at their end marks. */
export class ReplySplitter {
  /** How many bytes of the current, unfinished answer have arrived. */
  length = 0;
  private readonly mark: Buffer;
  private pieces: Buffer[] = [];
  private rest: Buffer = Buffer.alloc(0);

  constructor(mark: string) {
    this.mark = Buffer.from(`\n${mark} `);
  }

  push(chunk: Buffer): HelperReply[] {
    const replies: HelperReply[] = [];
    const endBytes = this.mark.length + STATUS_BYTES;
    let data = this.rest.length > 0 ? Buffer.concat([this.rest, chunk]) : chunk;
    let at = data.indexOf(this.mark);
    while (at >= 0 && at + endBytes <= data.length) {
      const status = Number(data.toString('latin1', at + this.mark.length, at + endBytes));
      replies.push({ status, output: Buffer.concat([...this.pieces, data.subarray(0, at)]) });
      this.pieces = [];
      this.length = 0;
      data = data.subarray(at + endBytes);
      at = data.indexOf(this.mark);
    }
    // An end mark starts with a line feed, and may be split between chunks. So if there is a line feed near
    // the end, hold back the bytes from there until the next chunk arrives.
    const doubtful = data.indexOf('\n', Math.max(0, data.length - endBytes));
    const certain = doubtful < 0 ? data.length : doubtful;
    this.pieces.push(data.subarray(0, certain));
    this.length += certain;
    this.rest = data.subarray(certain);
    return replies;
  }
}

export class HelperSession {
  language: keyof Scripts = 'sh';
  /** What launch.sh printed. */
  preamble = '';
  /** What the script printed before its first request. */
  readonly greeting: Promise<HelperReply>;
  private readonly launched = deferred();
  private readonly mark = `sshdeck-${randomBytes(12).toString('hex')}`;
  private splitter: ReplySplitter | undefined;
  private readonly pending: { request: HelperRequest; reply: Deferred<HelperReply> }[] = [];
  private deadline: NodeJS.Timeout | undefined;
  private failure: Error | undefined;

  private constructor(
    private readonly stream: Duplex,
    private readonly scripts: Scripts,
  ) {
    stream.on('data', (chunk: Buffer) => this.receive(chunk));
    stream.on('error', (error) => this.close(toError(error)));
    stream.on('end', () => this.close()).on('close', () => this.close());
    this.greeting = this.expect({ words: [] });
    this.greeting.catch(this.launched.reject);
  }

  /**
   * Runs launch.sh, and sends the helper's script once launch.sh has reported which language is available.
   */
  static async start(
    start: StartCommand,
    scripts: Scripts,
    signal: AbortSignal,
    isOptional = false,
  ): Promise<HelperSession> {
    const line = `set -- ${scripts.python ? 'python' : 'sh'}; ${LAUNCH_LINE}`;
    const starting = start(line, signal, isOptional).then((stream) => new HelperSession(stream, scripts));
    try {
      const session = await abortable(starting, signal);
      await abortable(session.launched.promise, signal);
      // Wait for the greeting before sending any request. sh reads its script from stdin with read-ahead, and
      // would swallow a request that arrived earlier.
      if (session.language === 'sh') await abortable(session.greeting, signal);
      return session;
    } catch (error) {
      // Close the session if it starts after all. If it does not, `error` already covers that.
      starting.then((session) => session.close(), ignore);
      throw error;
    }
  }

  get isOpen(): boolean {
    return this.failure === undefined;
  }

  get isIdle(): boolean {
    return this.pending.length === 0;
  }

  /** Calls back once the session has ended, for whatever reason. */
  onClose(callback: () => void): void {
    this.stream.once('close', callback);
  }

  async ask(request: HelperRequest): Promise<HelperReply> {
    if (this.failure) throw this.failure;
    const { words, input = [] } = request;
    const line = words.map((word) => (typeof word === 'object' ? escapeBytes(word) : word)).join(' ');
    const size = byteLength(input);
    const pieces = size === 0 ? [`0 ${line}\n`] : [`${size + 1} ${line}\n\n`, ...input, '\n'];
    this.stream.cork();
    for (const piece of pieces) this.stream.write(piece);
    this.stream.uncork();
    return this.expect(request);
  }

  /**
   * Ends an idle session. Unlike `close`, this tells the helper to keep the partial files that it has
   * created.
   */
  quit(): void {
    // The helper exits without answering `quit`, so the request always fails.
    if (this.language === 'python' && this.isOpen) this.ask({ words: ['quit'] }).catch(ignore);
    else this.close();
    this.failure ??= new Failure('the helper has quit');
  }

  /** Ends the session, and rejects every pending request. */
  close(cause?: Error): void {
    const ended = this.splitter
      ? new Failure('the helper ended')
      : new NoShell('the account runs no commands');
    this.failure ??= cause ?? ended;
    clearTimeout(this.deadline);
    for (const { reply } of this.pending.splice(0)) reply.reject(this.failure);
    // The pending requests have their error already, so a later one from the stream adds nothing.
    this.stream.on('error', ignore).destroy();
  }

  private receive(chunk: Buffer): void {
    if (!this.splitter) {
      this.receivePreamble(chunk);
      return;
    }
    this.deadline?.refresh();
    for (const reply of this.splitter.push(chunk)) {
      this.pending.shift()?.reply.resolve(reply);
      this.setDeadline();
    }
    if (this.splitter.length > (this.pending[0]?.request.maxOutputBytes ?? DEFAULT_OUTPUT_BYTES))
      this.close(new Failure('the helper printed too much'));
  }

  private receivePreamble(chunk: Buffer): void {
    const { mark, scripts } = this;
    this.preamble += pathKey(chunk);
    const [, language] = this.preamble.match(LAUNCHED) ?? [];
    if (language === undefined) {
      if (this.preamble.length > DEFAULT_OUTPUT_BYTES) this.close();
      return;
    }
    this.splitter = new ReplySplitter(mark);
    if (language === 'python' && scripts.python) {
      const source = `MARK = b"${mark}"\n${scripts.python}`;
      this.language = 'python';
      this.stream.write(`${Buffer.byteLength(source)}\n${source}`);
    } else {
      this.stream.write(`{\nmark=${mark}\n${DECODE}\n${serve}\n${scripts.sh}\nserve\nexit\n}\n`);
    }
    this.launched.resolve();
  }

  private expect(request: HelperRequest): Promise<HelperReply> {
    const reply = deferred<HelperReply>();
    this.pending.push({ request, reply });
    if (this.pending.length === 1) this.setDeadline();
    return reply.promise;
  }

  private setDeadline(): void {
    clearTimeout(this.deadline);
    this.deadline = undefined;
    const [next] = this.pending;
    if (!next) return;
    const { seconds = DEFAULT_SECONDS, input = [] } = next.request;
    const allowed = Math.min(seconds + byteLength(input) / SLOWEST_BYTES_PER_SECOND, 86_400);
    const late = (): void => this.close(new Failure(`the helper did not answer in ${Math.round(allowed)} s`));
    this.deadline = setTimeout(late, allowed * 1000);
  }
}
