import { LinkError } from '../base/errors';
import type { Host } from './config/host';
import type { Prompter } from './prompter';

/** The default, where the config sets no ConnectTimeout. */
const CONNECT_TIMEOUT_SECONDS = 30;
/**
 * The shortest timeout during authentication. ssh's ConnectTimeout does not cover that stage, in which a
 * server may delay on purpose or consult another server.
 */
const LEAST_LOGIN_SECONDS = 15;
/** The timeout while the server may be waiting for the user to approve the login on a phone. */
const APPROVAL_SECONDS = 180;

/**
 * What is being waited for. `proxy` lasts until a ProxyCommand's first output, since it may be doing a login
 * of its own.
 */
export type LoginStage = 'proxy' | 'handshake' | 'login' | 'approval';

export const connectSeconds = ({ options }: Host): number =>
  options.connectTimeout || CONNECT_TIMEOUT_SECONDS;

/**
 * A timeout for each wait on the server, until the login is complete. It is paused while the user is being
 * asked something.
 */
export class LoginDeadline {
  private timer: NodeJS.Timeout | undefined;
  private stage: LoginStage | undefined;
  private pauses = 0;

  constructor(
    private readonly host: Host,
    private readonly onLate: (error: LinkError) => void,
  ) {}

  /** Restarts the timer, for the given stage or else the current one. */
  expect(stage = this.stage): void {
    this.stage = stage;
    clearTimeout(this.timer);
    const seconds = stage && this.secondsFor(stage);
    if (!seconds || this.pauses > 0) return;
    const what = stage === 'login' || stage === 'approval' ? 'the server during the login' : 'an SSH server';
    const late = (): void => this.onLate(new LinkError(`no answer from ${what} in ${seconds} s`));
    this.timer = setTimeout(late, Math.min(seconds * 1000, 2 ** 31 - 1));
  }

  stop(): void {
    this.pauses = Number.POSITIVE_INFINITY;
    clearTimeout(this.timer);
  }

  pausedFor<T>(work: Promise<T>): Promise<T> {
    this.pauses++;
    clearTimeout(this.timer);
    return work.finally(() => {
      this.pauses--;
      this.expect();
    });
  }

  /** Wraps a prompter so that the timeout is paused while a question is open. */
  pausing(prompter: Prompter): Prompter {
    return {
      interactive: prompter.interactive,
      knows: prompter.knows,
      tell: (notice) => prompter.tell(notice),
      ask: (question, signal) => this.pausedFor(prompter.ask(question, signal)),
    };
  }

  private secondsFor(stage: LoginStage): number | undefined {
    const seconds = connectSeconds(this.host);
    if (stage === 'proxy') return this.host.options.connectTimeout;
    return Math.max(seconds, { handshake: 0, login: LEAST_LOGIN_SECONDS, approval: APPROVAL_SECONDS }[stage]);
  }
}
