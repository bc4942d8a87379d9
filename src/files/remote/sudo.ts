// SFTP as root. A password goes to sudo only while sudo is asking, and SFTP begins only once its server has spoken.
import { randomBytes } from 'node:crypto';
import { abortable, Canceller, deferred, onAbort } from '../../base/async';
import { Failure, ignore } from '../../base/errors';
import type { Channel } from '../../ssh/channels/channel';
import type { Connection } from '../../ssh/connection';
import { OpenQuestions } from '../../ssh/open-questions';
import type { Prompter } from '../../ssh/prompter';
import findSftpServer from '../../ssh/sftp-server.sh?raw';
import script from './sudo.sh?raw';

/** sudo may be waiting for a directory server, or for a tap on a phone. */
const SILENCE_SECONDS = 90;
/** Text that ends like a prompt, and has had nothing after it for this long, is one. */
const PROMPT_MILLISECONDS = 300;
const MAX_TEXT_BYTES = 64 * 1024;
const MAX_QUESTIONS = 10;

const CAUSES: [RegExp, string][] = [
  [/ no sudo$/m, 'there is no sudo there, and no doas'],
  [/ no server$/m, "OpenSSH's sftp-server was not found there; install it"],
  [
    /must have a tty/,
    'sudo wants a terminal; add "Defaults!PATH/sftp-server !requiretty" to sudoers, with its path',
  ],
  [
    / doas$.*(Authentication|Authorization) required/ms,
    'doas takes a password only from a terminal; give the account a "nopass" rule for sftp-server, or install sudo',
  ],
  [/timed out reading password/, 'sudo gave up waiting for the password'],
  [/incorrect password|incorrect authentication attempts/i, 'the password was wrong'],
  [
    // The second and the third are what sudo-rs says.
    /password is required|interactive authentication is required|PAM error: Authentication token manipulation/,
    'sudo needs a password, and there is nobody to ask',
  ],
];

/** One start of sudo, on a channel that runs `sh`. */
class SudoDialogue {
  hasAsked = false;
  private readonly mark = `sshdeck-${randomBytes(8).toString('hex')}`;
  private readonly started = deferred();
  private readonly over = new Canceller();
  private readonly withdrawn = new Canceller();
  private readonly open: OpenQuestions | undefined;
  private said = '';
  /** How much of `said` has been answered. */
  private answered = 0;
  private questions = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly channel: Channel,
    private readonly host: string,
    prompter: Prompter | undefined,
  ) {
    this.open = prompter && new OpenQuestions(prompter);
  }

  async run(signal: AbortSignal): Promise<void> {
    const { channel, over } = this;
    const stopListening = onAbort(signal, (cause) => over.abort(cause));
    channel.on('readable', this.onReadable).stderr.resume();
    channel.exit.then(
      () => setImmediate(() => this.fail(this.cause)),
      (error: unknown) => over.abort(error),
    );
    this.expectWords();
    channel.write(`{\nmark=${this.mark} asking=${this.open ? '-S' : '-n'}\n${findSftpServer}${script}}\n`);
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
      channel.off('readable', this.onReadable);
    }
  }

  private get cause(): string {
    const known = CAUSES.find(([pattern]) => pattern.test(this.said))?.[1];
    const lines = this.said.split('\n').filter((line) => line.trim() && !line.includes(this.mark));
    const last = this.said.slice(this.answered).trim().split('\n').at(-1) ?? '';
    const words = (last.includes(this.mark) ? undefined : last) || lines.at(-1);
    return known ?? words?.replace(/^sudo(-rs)?: /, '').slice(0, 200) ?? 'sudo ended without a word';
  }

  private readonly onReadable = (): void => {
    for (let chunk = this.channel.read(); chunk; chunk = this.channel.read()) this.hear(chunk);
  };

  private hear(chunk: Buffer): void {
    this.said += chunk;
    if (this.said.length > MAX_TEXT_BYTES) {
      this.fail('sudo printed too much');
      return;
    }
    if (this.said.endsWith(`\n${this.mark} started\n`)) {
      this.started.resolve();
      return;
    }
    const lines = this.said.slice(this.answered).split(/\r?\n/);
    const last = lines.pop() ?? '';
    // sudo-rs puts our prompt in brackets, and PAM's own after it.
    const [, user, ofPam] = last.match(`${this.mark} password (.*?): (?:\\] (.+))?$`) ?? [];
    const isPassword = ofPam === undefined ? !last.startsWith('[sudo: ') : /^Password: $/.test(ofPam);
    const other = ofPam ?? last;
    this.expectWords();
    if (user !== undefined && isPassword) this.ask(`[sudo] password for ${user} on ${this.host}: `, lines);
    else if (/[:?>] ?$/.test(other))
      this.after(PROMPT_MILLISECONDS, () => this.ask(`[sudo on ${this.host}] ${other}`, lines));
  }

  private ask(prompt: string, above: string[]): void {
    const { open, channel, over } = this;
    if (over.signal.aborted) return;
    if (!open) return void this.fail('sudo needs an answer, and there is nobody to ask');
    if (++this.questions > MAX_QUESTIONS)
      return void this.fail(`sudo keeps asking, after ${MAX_QUESTIONS} questions`);
    clearTimeout(this.timer);
    this.hasAsked = true;
    this.answered = this.said.length;
    const details = above.filter((line) => line.trim() !== '').slice(-3);
    const answer = (text: string): void => {
      if (over.signal.aborted) return;
      // What follows a line break would be left over for the SFTP server.
      channel.write(`${text.split(/[\r\n]/)[0]}\n`);
      this.expectWords();
    };
    open.prompter
      .ask({ kind: 'secret', title: `Files as root on ${this.host}`, details, prompt }, this.withdrawn.signal)
      .then(answer, (error: unknown) => over.abort(error))
      .catch(ignore);
  }

  private expectWords(): void {
    this.after(SILENCE_SECONDS * 1000, () => this.fail(`there was no answer in ${SILENCE_SECONDS} s`));
  }

  private after(milliseconds: number, work: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(work, milliseconds);
  }

  private fail(cause: string): void {
    this.over.abort(new Failure(`become root on ${this.host}: ${cause}`));
  }
}

/** Starts sftp-servers under sudo on one host. No password is kept, so each that needs one asks again. */
export class RootServers {
  private needsAnswer = false;

  constructor(
    private readonly host: string,
    private readonly prompter: Prompter,
  ) {}

  /** A spare one only adds speed, so it is not worth a question. */
  async start(connection: Connection, signal: AbortSignal, isSpare: boolean): Promise<Channel> {
    const { host, prompter } = this;
    if (isSpare && this.needsAnswer) throw new Failure('sudo would ask again');
    const channel = await connection.commands.start({
      action: 'become root',
      whenFull: isSpare ? 'fail' : 'log-in',
      signal,
    });
    const dialogue = new SudoDialogue(channel, host, prompter.interactive && !isSpare ? prompter : undefined);
    await dialogue.run(signal);
    this.needsAnswer ||= dialogue.hasAsked;
    return channel;
  }
}
