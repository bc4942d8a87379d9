import type { Socket } from 'node:net';
import { abortable, type Deferred, deferred } from '../../base/async';
import { Cancelled } from '../../base/errors';
import type { Notice, Prompter, Question } from '../../ssh/prompter';
import { Unattended } from '../running';
import { send } from './protocol';

/** One deck or command that is attached to the background process. */
export class ControlClient {
  private readonly questions = new Map<number, Deferred<string | undefined>>();
  private nextId = 0;

  constructor(readonly socket: Socket) {
    socket.on('close', () => {
      for (const answer of this.questions.values()) answer.reject(new Cancelled('nobody answered'));
    });
  }

  async ask(question: Question, signal: AbortSignal): Promise<string> {
    const id = this.nextId++;
    const answer = deferred<string | undefined>();
    this.questions.set(id, answer);
    send(this.socket, { type: 'ask', id, question });
    try {
      const text = await abortable(answer.promise, signal);
      if (text === undefined) throw new Cancelled('the question was not answered');
      return text;
    } finally {
      this.questions.delete(id);
      send(this.socket, { type: 'withdraw', id });
    }
  }

  answer(id: number, text: string | undefined): void {
    this.questions.get(id)?.resolve(text);
  }
}

/** Sends a login's prompts to the interactive client that most recently started one of its tunnels. */
export class RelayPrompter implements Prompter {
  interactive = false;
  /**
   * The login has asked for something that a new daemon would need again, such as a password. Confirming a
   * host key does not count.
   */
  hasAnswers = false;
  private client: ControlClient | undefined;
  private answerer: ControlClient | undefined;

  /**
   * Attaches a client. `interactive` stays true once set. Otherwise a later `tunnel up` from a script would
   * stop the login from using its cached answers.
   */
  attend(client: ControlClient | undefined, isInteractive: boolean): void {
    this.client = client;
    this.interactive ||= isInteractive;
    if (isInteractive) this.answerer = client;
  }

  async ask(question: Question, signal: AbortSignal): Promise<string> {
    this.hasAnswers ||= question.kind !== 'confirm';
    if (this.answerer?.socket.writable) return this.answerer.ask(question, signal);
    throw new Unattended(`it needs an answer to "${question.prompt.trim()}"; start it again to give one`);
  }

  tell(notice: Notice): void {
    if (this.client) send(this.client.socket, { type: 'tell', notice });
  }
}
