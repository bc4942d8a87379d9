// A helper that stays, and answers one request after another. serve.sh has the other side.
import { randomBytes } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { type Deferred, deferred } from '../../base/async';
import { Failure, ignore, toError } from '../../base/errors';
import { byteLength } from '../../net/frames';
import { DECODE, escapeBytes } from './helpers';

const DEFAULT_OUTPUT_BYTES = 1024 * 1024;
const DEFAULT_SECONDS = 60;
/** A request's input may be behind much else, on a link that is very slow. */
const SLOWEST_BYTES_PER_SECOND = 2000;
/** One digit, and a line feed. */
const STATUS_BYTES = 2;

export interface HelperRequest {
  /** The operation and its arguments. None may be empty. */
  words: (string | number | Buffer)[];
  input?: Buffer[];
  maxOutputBytes?: number;
  /** How long the helper may work on it without a word. */
  seconds?: number;
}

export interface HelperAnswer {
  /** From 0, which is success, to 9. */
  status: number;
  output: Buffer;
}

/** Cuts a helper's output at the marks that end its answers. */
export class AnswerSplitter {
  /** How much there is so far of the answer that is under way. */
  length = 0;
  private readonly mark: Buffer;
  private pieces: Buffer[] = [];
  private rest: Buffer = Buffer.alloc(0);

  constructor(mark: string) {
    this.mark = Buffer.from(`\n${mark} `);
  }

  push(chunk: Buffer): HelperAnswer[] {
    const answers: HelperAnswer[] = [];
    const endBytes = this.mark.length + STATUS_BYTES;
    let data = this.rest.length > 0 ? Buffer.concat([this.rest, chunk]) : chunk;
    for (
      let at = data.indexOf(this.mark);
      at >= 0 && at + endBytes <= data.length;
      at = data.indexOf(this.mark)
    ) {
      const status = Number(data.toString('latin1', at + this.mark.length, at + endBytes));
      answers.push({ status, output: Buffer.concat([...this.pieces, data.subarray(0, at)]) });
      this.pieces = [];
      this.length = 0;
      data = data.subarray(at + endBytes);
    }
    // The last bytes may be the start of a mark.
    const certain = Math.max(0, data.length - endBytes);
    this.pieces.push(data.subarray(0, certain));
    this.length += certain;
    this.rest = data.subarray(certain);
    return answers;
  }
}

export class HelperSession {
  /** What the script printed before its first request, behind whatever a login script printed. */
  readonly greeting: Promise<HelperAnswer>;
  /** The bytes of input, and of output at the most, that it has yet to get through. */
  load = 0;
  private readonly pending: { request: HelperRequest; answer: Deferred<HelperAnswer> }[] = [];
  private deadline: NodeJS.Timeout | undefined;
  private failure: Error | undefined;

  /** Nothing may be asked until the greeting has come, since `sh` reads ahead for as long as it reads its script. */
  constructor(
    private readonly shell: Duplex,
    script: string,
  ) {
    const mark = `sshdeck-${randomBytes(12).toString('hex')}`;
    const splitter = new AnswerSplitter(mark);
    shell.on('data', (chunk: Buffer) => {
      this.deadline?.refresh();
      for (const answer of splitter.push(chunk)) this.receive(answer);
      if (splitter.length > (this.pending[0]?.request.maxOutputBytes ?? DEFAULT_OUTPUT_BYTES))
        this.close(new Failure('the helper printed too much'));
    });
    shell.on('error', (error) => this.close(toError(error)));
    shell.on('end', () => this.close()).on('close', () => this.close());
    shell.write(`{\nmark=${mark}\n${DECODE}\n${script}\nexit\n} 2>/dev/null\n`);
    this.greeting = this.expect({ words: [] });
  }

  get isOpen(): boolean {
    return this.failure === undefined;
  }

  get isIdle(): boolean {
    return this.pending.length === 0;
  }

  async ask(request: HelperRequest): Promise<HelperAnswer> {
    if (this.failure) throw this.failure;
    const { words, input = [], maxOutputBytes = 0 } = request;
    const escaped = words.map((word) => (typeof word === 'object' ? escapeBytes(word) : word));
    const size = byteLength(input);
    const weight = size + maxOutputBytes;
    if (size === 0) this.shell.write(`0 ${escaped.join(' ')}\n`);
    else
      for (const piece of [`${size + 1} ${escaped.join(' ')}\n\n`, ...input, '\n']) this.shell.write(piece);
    this.load += weight;
    try {
      return await this.expect(request);
    } finally {
      this.load -= weight;
    }
  }

  /** Fails every pending request, once. */
  close(error: Error = new Failure('the helper ended')): void {
    if (this.failure) return;
    this.failure = error;
    clearTimeout(this.deadline);
    for (const { answer } of this.pending.splice(0)) answer.reject(error);
    this.shell.on('error', ignore).destroy();
  }

  private expect(request: HelperRequest): Promise<HelperAnswer> {
    const answer = deferred<HelperAnswer>();
    if (this.pending.push({ request, answer }) === 1) this.setDeadline();
    return answer.promise;
  }

  private receive(answer: HelperAnswer): void {
    this.pending.shift()?.answer.resolve(answer);
    this.setDeadline();
  }

  private setDeadline(): void {
    clearTimeout(this.deadline);
    this.deadline = undefined;
    const [next] = this.pending;
    if (!next) return;
    const { seconds = DEFAULT_SECONDS, input = [] } = next.request;
    const allowed = Math.min(seconds + byteLength(input) / SLOWEST_BYTES_PER_SECOND, 86_400);
    this.deadline = setTimeout(() => this.close(new Failure('the helper did not answer')), allowed * 1000);
  }
}
