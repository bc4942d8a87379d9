import { abortable } from '../base/async';
import { Cancelled } from '../base/errors';
import type { Prompter } from './prompter';

/**
 * Keeps a prompt open until it is answered, even if the login that asked has already failed. If the prompt
 * vanished, the user would type the rest of a password into whatever is behind it, such as the local shell
 * and its history.
 */
export class OpenQuestions {
  readonly prompter: Prompter;
  private readonly answers = new Set<Promise<string>>();
  private isOver = false;

  constructor(inner: Prompter) {
    this.prompter = {
      interactive: inner.interactive,
      knows: inner.knows,
      tell: (notice) => inner.tell(notice),
      ask: (question, signal) => {
        if (this.isOver) return Promise.reject(new Cancelled());
        const answer = inner.ask(question, signal).finally(() => this.answers.delete(answer));
        this.answers.add(answer);
        return answer;
      },
    };
  }

  /** Refuses new questions, and waits for the open ones to be answered. Rejects if the user cancels one. */
  async finish(signal: AbortSignal): Promise<void> {
    this.isOver = true;
    if (this.answers.size > 0) await abortable(Promise.all(this.answers), signal);
  }
}
