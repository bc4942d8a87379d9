// Where a ProxyCommand talks to the user. If it cannot have the real terminal, as under the deck, it gets one of its
// own, and what it asks there becomes a question.
import { Canceller, sleep } from '../base/async';
import { hasTerminalOpen } from '../system/processes';
import type { Attempt } from './connection';
import { PseudoTerminal } from './pseudo-terminal';
import { relayText } from './relay-text';

const LOOK_MILLISECONDS = 200;
const MAX_LINES = 20;
const MAX_STDERR_LENGTH = 2000;

class ProxyTerminal {
  /** What it has printed since the last answer. */
  private said: string[] = [];
  private endsInPrompt = false;

  private constructor(
    private readonly attempt: Attempt,
    private readonly pty: PseudoTerminal,
  ) {
    relayText(pty.master, (text) => {
      this.note(text);
      attempt.prompter.tell({ kind: 'request', host: attempt.host.name, text });
    });
  }

  /** Gives undefined without the optional package that makes terminals. */
  static async open(attempt: Attempt): Promise<ProxyTerminal | undefined> {
    const pty = await PseudoTerminal.open();
    return pty && new ProxyTerminal(attempt, pty);
  }

  /** For sh, at the head of a new session. */
  get setup(): string {
    return `exec 3<>${this.pty.quotedPath}; stty -echo <&3; exec 3<&-`;
  }

  /** A prompt may be on stderr, though its answer is read from the terminal. */
  note(text: string): void {
    this.said = [...this.said, ...text.split(/\r?\n/).filter((line) => line.trim())].slice(-MAX_LINES);
    this.endsInPrompt = !text.endsWith('\n');
  }

  /** Asks the user whenever the program has printed something and waits. It ends only by rejecting. */
  async converse(pid: number, signal: AbortSignal): Promise<never> {
    const { host, prompter } = this.attempt;
    for (;;) {
      const before = this.said;
      await sleep(LOOK_MILLISECONDS, signal);
      const prompt = before.at(-1);
      if (prompt === undefined || before !== this.said || !this.isReading(pid)) continue;
      this.said = [];
      const question = { title: `Proxy for ${host.name}`, details: before.slice(0, -1), prompt };
      this.pty.master.write(`${await prompter.ask({ kind: 'secret', ...question }, signal)}\n`);
    }
  }

  close(): void {
    this.pty.close();
  }

  private isReading(pid: number): boolean {
    return hasTerminalOpen(pid) ?? this.endsInPrompt;
  }
}

/** The surroundings of a ProxyCommand, whether sshdeck starts it or ssh does. */
export class ProxyConsole {
  private said = '';
  private readonly loginOver = new Canceller();

  private constructor(
    private readonly attempt: Attempt,
    private readonly terminal: ProxyTerminal | undefined,
  ) {}

  static async open(attempt: Attempt): Promise<ProxyConsole> {
    const needsTerminal = attempt.prompter.interactive && !attempt.environment.sharesTerminal;
    return new ProxyConsole(attempt, needsTerminal ? await ProxyTerminal.open(attempt) : undefined);
  }

  /** Its process is to be the head of a new session, away from the real terminal. */
  get isDetached(): boolean {
    return !this.attempt.environment.sharesTerminal;
  }

  /** For sh, before it becomes the program. Ctrl-C is for the command that the user sees, and at sftp's prompt it does not end the link. */
  get setup(): string {
    return this.terminal?.setup ?? (this.isDetached ? ':' : 'trap "" INT');
  }

  /** The last line on its stderr. */
  get lastWords(): string | undefined {
    return this.said.trim().split('\n').at(-1) || undefined;
  }

  /** `onRefusal` is called if a question of its goes unanswered. */
  attend(pid: number, onRefusal: (error: unknown) => void): void {
    const { signal } = this.loginOver;
    this.terminal?.converse(pid, signal).catch((error: unknown) => signal.aborted || onRefusal(error));
  }

  noteStderr(text: string): void {
    this.said = (this.said + text).slice(-MAX_STDERR_LENGTH);
    this.terminal?.note(text);
  }

  /** The server has spoken, so the proxy has nothing more to ask. */
  endQuestions(): void {
    this.loginOver.abort();
  }

  close(): void {
    this.endQuestions();
    this.terminal?.close();
  }
}
