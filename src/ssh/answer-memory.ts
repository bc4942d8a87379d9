import type { Prompter } from './prompter';

/**
 * Caches the passwords and passphrases that worked for one host, so that reconnecting does not prompt again.
 * Nothing is written to disk.
 */
export class AnswerMemory {
  /** The last login needed an answer that cannot be reused, such as a one-time code. */
  needsPerson = false;
  /** The last login asked a question, or told the user to do something such as touch a security key. */
  hasInvolvedPerson = false;
  private answers = new Map<string, string>();

  forget(): void {
    this.answers.clear();
  }

  /**
   * Runs one login with a prompter that answers from the cache where it can. A successful login's answers
   * replace the cache.
   */
  async during<T>(prompter: Prompter, logIn: (prompter: Prompter) => Promise<T>): Promise<T> {
    const given = new Map<string, string>();
    let needsPerson = false;
    let hasInvolvedPerson = false;
    const result = await logIn({
      interactive: prompter.interactive,
      tell: (notice) => {
        hasInvolvedPerson ||= notice.kind === 'request';
        prompter.tell(notice);
      },
      ask: async (question, signal) => {
        hasInvolvedPerson = true;
        const key = question.memoryKey;
        needsPerson ||= key === undefined && question.kind !== 'confirm';
        if (key === undefined) return prompter.ask(question, signal);
        // Being asked the same thing twice in one login means that the first answer was wrong.
        if (given.has(key)) this.answers.delete(key);
        const answer = this.answers.get(key) ?? (await prompter.ask(question, signal));
        given.set(key, answer);
        return answer;
      },
    });
    this.answers = given;
    this.needsPerson = needsPerson;
    this.hasInvolvedPerson = hasInvolvedPerson;
    return result;
  }
}
