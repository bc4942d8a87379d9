import { LinkError } from '../base/errors';
import type { Host } from './config/host';
import type { Prompter } from './prompter';

/** Where the config sets no ConnectTimeout. */
const CONNECT_TIMEOUT_SECONDS = 30;
/** ssh's ConnectTimeout ends before the login, where a server may wait some seconds on purpose or ask another. */
const LEAST_LOGIN_SECONDS = 15;
/** For a server that may be waiting for a tap on a phone. */
const APPROVAL_SECONDS = 180;

/** `proxy` is before a ProxyCommand has passed anything on, when it may be logging in by a way of its own. */
export type Awaited = 'proxy' | 'handshake' | 'login' | 'approval';

export const connectSeconds = ({ options }: Host): number =>
  options.connectTimeout || CONNECT_TIMEOUT_SECONDS;

/** Limits each wait for the server, from the first byte to the end of the login. It never runs while a person here is awaited. */
export class LoginDeadline {
  private timer: NodeJS.Timeout | undefined;
  private awaited: Awaited | undefined;
  private pauses = 0;

  constructor(
    private readonly host: Host,
    private readonly onLate: (error: LinkError) => void,
  ) {}

  /** Starts the wait afresh. */
  expect(awaited = this.awaited): void {
    this.awaited = awaited;
    clearTimeout(this.timer);
    const seconds = awaited && this.secondsFor(awaited);
    if (!seconds || this.pauses > 0) return;
    const what =
      awaited === 'login' || awaited === 'approval' ? 'the server during the login' : 'an SSH server';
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

  /** The same prompter, with the deadline paused while it asks. */
  pausing(prompter: Prompter): Prompter {
    return {
      interactive: prompter.interactive,
      knows: prompter.knows,
      tell: (notice) => prompter.tell(notice),
      ask: (question, signal) => this.pausedFor(prompter.ask(question, signal)),
    };
  }

  private secondsFor(awaited: Awaited): number | undefined {
    const seconds = connectSeconds(this.host);
    if (awaited === 'proxy') return this.host.options.connectTimeout;
    return Math.max(
      seconds,
      { handshake: 0, login: LEAST_LOGIN_SECONDS, approval: APPROVAL_SECONDS }[awaited],
    );
  }
}
