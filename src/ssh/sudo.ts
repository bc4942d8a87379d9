// Starts a remote program under sudo. A password is sent only while sudo is prompting, so it never reaches
// the program.
import { randomBytes } from 'node:crypto';
import type { Readable } from 'node:stream';
import { abortable, Canceller, deferred, onAbort } from '../base/async';
import { Failure, ignore } from '../base/errors';
import type { Channel } from './channels/channel';
import { OpenQuestions } from './open-questions';
import type { Prompter, SecretKind } from './prompter';
import chooseSudo from './sudo.sh?raw';

/** The timeout is long because sudo may be waiting for a directory server, or for approval on a phone. */
const SILENCE_SECONDS = 90;
/** Output that ends like a prompt is taken for one if nothing follows it for this long. */
const PROMPT_MILLISECONDS = 300;
const MAX_TEXT_BYTES = 64 * 1024;
const MAX_QUESTIONS = 10;

const CAUSES: [RegExp, string][] = [
  [/ no sudo$/m, 'there is no sudo there, and no doas'],
  [/must have a tty/, 'sudo wants a terminal; turn "requiretty" off for the account in sudoers'],
  [
    / doas$.*(Authentication|Authorization) required/ms,
    'doas takes a password only from a terminal; give the account a "nopass" rule, or install sudo',
  ],
  [/timed out reading password/, 'sudo gave up waiting for the password'],
  [/incorrect password|incorrect authentication attempts/i, 'the password was wrong'],
  [
    // The second and third alternatives are sudo-rs's messages.
    /password is required|interactive authentication is required|PAM error: Authentication token manipulation/,
    'sudo needs a password, and there is nobody to ask',
  ],
];

export interface SudoStart {
  host: string;
  /** The title of sudo's prompts. */
  title: string;
  /**
   * Shell code that runs after sudo.sh. Once its program is running, it must print "started" after `$mark`,
   * as `say` does.
   */
  script: string;
  /** sudo's output may come on stderr. By default only stdout is read. */
  speaksOnStderr?: boolean;
  /**
   * Extra patterns for sudo's output, each with the error message to give. They are tried before `CAUSES`.
   */
  causes?: [RegExp, string][];
  /** If undefined, sudo is run with -n, so that it does not prompt. */
  prompter: Prompter | undefined;
  signal: AbortSignal;
}

class SudoDialogue {
  hasAsked = false;
  private readonly mark = `sshdeck-${randomBytes(8).toString('hex')}`;
  private readonly started = deferred();
  private readonly over = new Canceller();
  private readonly withdrawn = new Canceller();
  private readonly open: OpenQuestions | undefined;
  private readonly streams: Readable[];
  private output = '';
  /** The length of `output` at the last prompt. Only what follows is searched for the next one. */
  private answered = 0;
  private questions = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly channel: Channel,
    private readonly how: SudoStart,
  ) {
    this.open = how.prompter && new OpenQuestions(how.prompter);
    // Stdout is read in either case, since a login script may have redirected stderr to it.
    this.streams = how.speaksOnStderr ? [channel, channel.stderr] : [channel];
  }

  async run(): Promise<void> {
    const { channel, over, streams } = this;
    const { script, signal } = this.how;
    const stopListening = onAbort(signal, (cause) => over.abort(cause));
    for (const stream of streams) stream.on('readable', this.onReadable);
    if (!this.how.speaksOnStderr) channel.stderr.resume();
    channel.exit.then(
      () => setImmediate(() => this.fail(this.cause)),
      (error: unknown) => over.abort(error),
    );
    this.restartTimeout();
    channel.write(`{\nmark=${this.mark} asking=${this.open ? '-S' : '-n'}\n${chooseSudo}${script}}\n`);
    try {
      await abortable(this.started.promise, over.signal);
    } catch (error) {
      channel.destroy();
      await this.open?.finish(signal);
      throw error;
    } finally {
      over.abort();
      this.withdrawn.abort();
      stopListening();
      clearTimeout(this.timer);
      for (const stream of streams) stream.off('readable', this.onReadable);
    }
  }

  private get cause(): string {
    const known = [...(this.how.causes ?? []), ...CAUSES].find(([pattern]) => pattern.test(this.output))?.[1];
    const lines = this.output.split('\n').filter((line) => line.trim() && !line.includes(this.mark));
    const last = this.output.slice(this.answered).trim().split('\n').at(-1) ?? '';
    const words = (last.includes(this.mark) ? undefined : last) || lines.at(-1);
    return known ?? words?.replace(/^sudo(-rs)?: /, '').slice(0, 200) ?? 'sudo ended without a word';
  }

  private readonly onReadable = (): void => {
    for (const stream of this.streams)
      for (let chunk = stream.read(); chunk; chunk = stream.read()) this.onOutput(chunk);
  };

  private onOutput(chunk: Buffer): void {
    this.output += chunk;
    if (this.output.length > MAX_TEXT_BYTES) {
      this.fail('sudo printed too much');
      return;
    }
    if (this.output.endsWith(`\n${this.mark} started\n`)) {
      this.started.resolve();
      return;
    }
    const lines = this.output.slice(this.answered).split(/\r?\n/);
    const last = lines.pop() ?? '';
    // sudo-rs prints "[sudo: OUR PROMPT] PAM'S PROMPT". The second part says what is really being asked for.
    const [, user, ofPam] = last.match(`${this.mark} password (.*?): (?:\\] (.+))?$`) ?? [];
    const isPassword = ofPam === undefined ? !last.startsWith('[sudo: ') : /^Password: $/.test(ofPam);
    const other = ofPam ?? last;
    this.restartTimeout();
    if (user !== undefined && isPassword)
      this.ask(`[sudo] password for ${user} on ${this.how.host}: `, lines, 'password');
    else if (/[:?>] ?$/.test(other))
      this.after(PROMPT_MILLISECONDS, () => this.ask(`[sudo on ${this.how.host}] ${other}`, lines));
  }

  private ask(prompt: string, above: string[], secret?: SecretKind): void {
    const { open, channel, over } = this;
    if (over.signal.aborted) return;
    if (!open) {
      this.fail('sudo needs an answer, and there is nobody to ask');
      return;
    }
    this.questions++;
    if (this.questions > MAX_QUESTIONS) {
      this.fail(`sudo keeps asking, after ${MAX_QUESTIONS} questions`);
      return;
    }
    clearTimeout(this.timer);
    this.hasAsked = true;
    this.answered = this.output.length;
    const details = above.filter((line) => line.trim() !== '').slice(-3);
    const answer = (text: string): void => {
      if (over.signal.aborted) return;
      // Send one line only. Anything after a line break would be read by the program.
      channel.write(`${text.split(/[\r\n]/)[0]}\n`);
      this.restartTimeout();
    };
    // If writing the answer fails, the channel has closed, which `run` reports.
    open.prompter
      .ask({ kind: 'secret', title: this.how.title, details, prompt, secret }, this.withdrawn.signal)
      .then(answer, (error: unknown) => over.abort(error))
      .catch(ignore);
  }

  private restartTimeout(): void {
    this.after(SILENCE_SECONDS * 1000, () => this.fail(`there was no answer in ${SILENCE_SECONDS} s`));
  }

  private after(milliseconds: number, work: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(work, milliseconds);
  }

  private fail(cause: string): void {
    this.over.abort(new Failure(`become root on ${this.how.host}: ${cause}`));
  }
}

/**
 * Runs the script on a channel that is running `sh`. Resolves once the program has started, to whether sudo
 * prompted.
 */
export async function startUnderSudo(channel: Channel, how: SudoStart): Promise<boolean> {
  const dialogue = new SudoDialogue(channel, how);
  await dialogue.run();
  return dialogue.hasAsked;
}
