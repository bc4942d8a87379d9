// Lets a ProxyCommand prompt the user. If it cannot have the real terminal, as under the deck, it gets a pty
// of its own, and its prompts there are passed to our prompter.
import { Canceller, sleep } from '../base/async';
import { hasTerminalOpen } from '../system/processes';
import type { ConnectAttempt } from './connection';
import { PseudoTerminal } from './pseudo-terminal';
import { relayText } from './relay-text';

const POLL_MILLISECONDS = 200;
const MAX_LINES = 20;
const MAX_STDERR_LENGTH = 2000;

class ProxyTerminal {
  /** The lines that the program has printed since the last answer. */
  private output: string[] = [];
  private endsInPrompt = false;

  private constructor(
    private readonly attempt: ConnectAttempt,
    private readonly pty: PseudoTerminal,
  ) {
    relayText(pty.master, (text) => {
      this.note(text);
      attempt.prompter.tell({ kind: 'request', host: attempt.host.name, text });
    });
  }

  /** Resolves to undefined if no pty can be made, as without the optional node-pty package. */
  static async open(attempt: ConnectAttempt): Promise<ProxyTerminal | undefined> {
    const pty = await PseudoTerminal.open();
    return pty && new ProxyTerminal(attempt, pty);
  }

  /**
   * Shell code that makes the pty the controlling terminal and turns off its echo. It must run in a session
   * leader.
   */
  get setup(): string {
    return `exec 3<>${this.pty.quotedPath}; stty -echo <&3; exec 3<&-`;
  }

  /**
   * Records the program's output. Its stderr is passed in too, since a prompt may be printed there and
   * answered on the terminal.
   */
  note(text: string): void {
    this.output = [...this.output, ...text.split(/\r?\n/).filter((line) => line.trim())].slice(-MAX_LINES);
    this.endsInPrompt = !text.endsWith('\n');
  }

  /**
   * Prompts the user whenever the program has printed something and is waiting for input. Loops until it is
   * aborted or a prompt is rejected.
   */
  async converse(pid: number, signal: AbortSignal): Promise<never> {
    const { host, prompter } = this.attempt;
    for (;;) {
      const before = this.output;
      await sleep(POLL_MILLISECONDS, signal);
      const prompt = before.at(-1);
      if (prompt === undefined || before !== this.output || !this.isReading(pid)) continue;
      this.output = [];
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

/** The terminal and stderr of a ProxyCommand, whether sshdeck or the system's ssh starts it. */
export class ProxyConsole {
  private output = '';
  private readonly loginOver = new Canceller();

  private constructor(
    private readonly attempt: ConnectAttempt,
    private readonly terminal: ProxyTerminal | undefined,
  ) {}

  static async open(attempt: ConnectAttempt): Promise<ProxyConsole> {
    const needsTerminal = attempt.prompter.interactive && !attempt.environment.sharesTerminal;
    return new ProxyConsole(attempt, needsTerminal ? await ProxyTerminal.open(attempt) : undefined);
  }

  /** Whether the process must be started as a session leader, detached from the real terminal. */
  get isDetached(): boolean {
    return !this.attempt.environment.sharesTerminal;
  }

  /**
   * Shell code to run before the program is exec'd. On a shared terminal the proxy ignores SIGINT, since
   * Ctrl-C is meant for the command that the user sees, and at sftp's prompt must not end the connection.
   */
  get setup(): string {
    return this.terminal?.setup ?? (this.isDetached ? ':' : 'trap "" INT');
  }

  /** The last line of the proxy's stderr. */
  get lastMessage(): string | undefined {
    return this.output.trim().split('\n').at(-1) || undefined;
  }

  /** Starts relaying the prompts of process `pid`. `onRefusal` is called if the prompter rejects one. */
  attend(pid: number, onRefusal: (error: unknown) => void): void {
    const { signal } = this.loginOver;
    this.terminal?.converse(pid, signal).catch((error: unknown) => {
      if (!signal.aborted) onRefusal(error);
    });
  }

  noteStderr(text: string): void {
    this.output = (this.output + text).slice(-MAX_STDERR_LENGTH);
    this.terminal?.note(text);
  }

  /** Stops relaying prompts. Once the server has sent something, the proxy has nothing more to ask. */
  endQuestions(): void {
    this.loginOver.abort();
  }

  close(): void {
    this.endQuestions();
    this.terminal?.close();
  }
}
