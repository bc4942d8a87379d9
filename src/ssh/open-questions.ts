import { abortable } from '../base/async';
import { Cancelled } from '../base/errors';
import type { Prompter } from './prompter';

/**
 * A question stays until it is answered, even when whoever asked it has gone. If it vanished, the rest of a password
 * would be typed into whatever is behind it, such as the local shell and its history.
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

  /** Takes no new question, and waits for those that are open. Rejects if the user backs out of one. */
  async finish(signal: AbortSignal): Promise<void> {
    this.isOver = true;
    if (this.answers.size > 0) await abortable(Promise.all(this.answers), signal);
  }
}
