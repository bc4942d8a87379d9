// One running helper, in Python or in sh. Both speak this framing:
//
// A request is a line, "SIZE OPERATION ARGUMENT...", in which odd bytes are octal escapes. Unless SIZE is 0, that many
// bytes follow, which are a line feed and the input, and after them comes one more line feed. An answer is the
// output, a line feed, a random mark, a space, one digit of status and a line feed. The first answer is a greeting.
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
/** A request's input may be behind much else, on a link that is very slow. */
const SLOWEST_BYTES_PER_SECOND = 2000;
/** One digit, and a line feed. */
const STATUS_BYTES = 2;
const LAUNCHED = /\nsshdeck-helper (python|sh)\n/;
const LAUNCH_LINE = launch.replace(/^#.*/gm, '').replace(/\s+/g, ' ').trim();

/** Has the machine's sh run one line. A spare one only adds speed, so it is not worth a second login. */
export type StartCommand = (line: string, signal: AbortSignal, isSpare: boolean) => Promise<Duplex>;

export interface Scripts {
  python?: string;
  /** Defines a function op_NAME for each operation. */
  sh: string;
}

export interface Request {
  /** The operation and its arguments. None may be empty. */
  words: (string | number | Buffer)[];
  input?: Buffer[];
  maxOutputBytes?: number;
  /** How long the helper may work on it without a word. */
  seconds?: number;
}

export interface Reply {
  /** From 0, which is success, to 9. */
  status: number;
  output: Buffer;
}

/** The command ended without having shown that it is a shell: the account runs no commands. */
export class NoShell extends Failure {}

/** Every byte that a shell could make something of travels as an octal escape. */
export const escapeBytes = (bytes: Buffer): string =>
  pathKey(bytes).replace(/[^\w./-]/g, (byte) => `\\0${byte.charCodeAt(0).toString(8).padStart(3, '0')}`);

// The x keeps a line feed at the end of a name from being dropped.
export const DECODE = `decode() {
  case $1 in *\\\\*) decoded=$(printf '%bx' "$1"); decoded=\${decoded%x};; *) decoded=$1;; esac
}`;

/** Cuts a helper's output at the marks that end its answers. */
export class ReplySplitter {
  /** How much there is so far of the answer that is under way. */
  length = 0;
  private readonly mark: Buffer;
  private pieces: Buffer[] = [];
  private rest: Buffer = Buffer.alloc(0);

  constructor(mark: string) {
    this.mark = Buffer.from(`\n${mark} `);
  }

  push(chunk: Buffer): Reply[] {
    const replies: Reply[] = [];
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
    // A line feed among the last bytes may be the start of a mark.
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
  readonly greeting: Promise<Reply>;
  private readonly launched = deferred();
  private readonly mark = `sshdeck-${randomBytes(12).toString('hex')}`;
  private splitter: ReplySplitter | undefined;
  private readonly pending: { request: Request; reply: Deferred<Reply> }[] = [];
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

  /** The script is sent once launch.sh has said which language it is to be in. */
  static async start(
    start: StartCommand,
    scripts: Scripts,
    signal: AbortSignal,
    isSpare = false,
  ): Promise<HelperSession> {
    const line = `set -- ${scripts.python ? 'python' : 'sh'}; ${LAUNCH_LINE}`;
    const starting = start(line, signal, isSpare).then((stream) => new HelperSession(stream, scripts));
    try {
      const session = await abortable(starting, signal);
      await abortable(session.launched.promise, signal);
      // sh reads ahead for as long as it reads its script, and would swallow an early request.
      if (session.language === 'sh') await abortable(session.greeting, signal);
      return session;
    } catch (error) {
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

  /** Calls back once it has ended, for whatever reason. */
  onClose(callback: () => void): void {
    this.stream.once('close', callback);
  }

  async ask(request: Request): Promise<Reply> {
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

  /** Ends an idle one. Unlike `close`, this lets it leave the files that it has staged. */
  quit(): void {
    if (this.language === 'python' && this.isOpen) this.ask({ words: ['quit'] }).catch(ignore);
    else this.close();
    this.failure ??= new Failure('the helper has quit');
  }

  /** Fails every pending request, once. */
  close(cause?: Error): void {
    const ended = this.splitter
      ? new Failure('the helper ended')
      : new NoShell('the account runs no commands');
    this.failure ??= cause ?? ended;
    clearTimeout(this.deadline);
    for (const { reply } of this.pending.splice(0)) reply.reject(this.failure);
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

  private expect(request: Request): Promise<Reply> {
    const reply = deferred<Reply>();
    if (this.pending.push({ request, reply }) === 1) this.setDeadline();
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
