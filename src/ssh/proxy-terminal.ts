// A terminal for a ProxyCommand that cannot have the real one, as under the deck. What it asks there becomes a question.
import { sleep } from '../base/async';
import { descendantsOf, openFilesOf } from '../system/processes';
import type { Attempt } from './connection';
import { PseudoTerminal } from './pseudo-terminal';
import { relayText } from './relay-text';

const LOOK_MILLISECONDS = 200;
const MAX_LINES = 20;

export class ProxyTerminal {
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
  get script(): string {
    return `exec 3<>${this.pty.quotedPath}; stty -echo <&3; exec "$@" 3<&-`;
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
    if (process.platform !== 'linux') return this.endsInPrompt;
    return [pid, ...descendantsOf(pid)].some((each) => openFilesOf(each).includes('/dev/tty'));
  }
}
