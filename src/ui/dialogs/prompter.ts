import { Semaphore } from '../../base/async';
import { Cancelled } from '../../base/errors';
import type { Notice, Prompter, Question } from '../../ssh/prompter';
import type { Dialog } from './dialog';
import { Form } from './form';
import { confirmation } from './sheet';

export type Ask = <T>(dialog: Dialog<T>, signal?: AbortSignal) => Promise<T | undefined>;

/** Shows a login's prompts as dialogs, one at a time. */
export class DialogPrompter implements Prompter {
  readonly interactive = true;
  private readonly lock = new Semaphore(1);
  /** A banner often explains the question that follows it, so it is shown there too. */
  private banner: Notice | undefined;

  constructor(
    private readonly open: Ask,
    private readonly onNotice: (notice: Notice) => void,
    private readonly onQuestion: () => void,
  ) {}

  tell(notice: Notice): void {
    if (notice.kind === 'banner') this.banner = notice;
    this.onNotice(notice);
  }

  async ask(question: Question, signal: AbortSignal): Promise<string> {
    const answer = await this.lock.run(() => this.show(question, signal));
    if (answer === undefined) throw new Cancelled();
    return answer;
  }

  private async show(
    { kind, title, details, prompt }: Question,
    signal: AbortSignal,
  ): Promise<string | undefined> {
    const banner = this.banner && title.endsWith(` ${this.banner.host}`) ? [this.banner.text] : [];
    this.banner = undefined;
    this.onQuestion();
    if (kind === 'confirm') {
      const yes = await this.open(confirmation(title, [...details, '', prompt]), signal);
      if (yes === undefined) return undefined;
      return yes ? 'yes' : 'no';
    }
    const fields = [{ name: 'answer' as const, label: '›', secret: kind === 'secret' }];
    return (await this.open(new Form(title, { intro: [...banner, ...details, prompt], fields }), signal))
      ?.answer;
  }
}
