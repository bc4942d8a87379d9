// The one way to run a command of sshdeck's own. A server may start something else in its place, such as a menu or a
// deploy job. So nothing is written to a session until it has shown that it is sh, and a host that has once started
// something else is not asked again for nothing.
import { abortable, sleep } from '../base/async';
import { Failure, ignore } from '../base/errors';
import { printable } from '../base/text';
import type { Channel, Terminal } from './channels/channel';
import type { CommandMemory } from './command-memory';
import { CommandStart, markedCommand, START_SECONDS } from './command-start';
import { IgnoresCommands, NoShellAnswered, NotTried, RefusedError } from './errors';
import type { SessionRequest, WhenFull } from './session-request';

/** One job may need many commands. For this long after a failure, they all get that failure. */
const REST_MILLISECONDS = 300_000;
/** What has printed something, and no mark for this long, is likelier a menu than a slow login script. */
const SUSPICION_MILLISECONDS = 3000;
/** How long a trial keeps the user from its session: once that has printed something, and in all. */
const PATIENCE_MILLISECONDS = { printed: 1000, silent: 8000 };
/** How long a session may be silent before its input is ended: at first, and on a host that has ignored a command. */
const SILENCE_MILLISECONDS = { first: (START_SECONDS - 5) * 1000, again: 1000 };
const EXIT_MILLISECONDS = 1000;
/** Unless it is interrupted in time, a trial goes on to be the user's shell. */
const THEN_A_SHELL = 'sleep 2; exec "$SHELL" -l';
const INTERRUPT = '\x03';
/** A shell gives these for a program that it could not start, so nothing else has run. */
const NO_SUCH_PROGRAM = [126, 127];

export interface OwnCommand {
  /** What the user gets from it, such as "list the ports". */
  action: string;
  /** As for `markedCommand`. By default, the script comes on stdin. */
  line?: string;
  /** The user's work goes on without it, so a host that is remembered to ignore commands is not tried. */
  isOptional?: boolean;
  whenFull?: WhenFull;
  mayForwardAgent?: boolean;
  signal?: AbortSignal;
}

/** Of one login. */
export class OwnCommands {
  /** The server has been seen to run one. */
  areRun = false;
  private failure: { error: Failure; at: number } | undefined;
  /** Until the first has shown what the server does, no second is started. */
  private readonly trials = new Set<Promise<unknown>>();

  constructor(
    private readonly name: string,
    private readonly memory: CommandMemory,
    private readonly open: (request: SessionRequest) => Promise<Channel>,
  ) {}

  /** As far as it is known, from this login or an earlier one. */
  get areIgnored(): boolean {
    if (this.areRun || this.trials.size > 0) return false;
    return this.failure !== undefined || this.memory.ignoresCommands;
  }

  /** For when the user asks to try again, or knows better: a login script may have failed only for a while. */
  forgetFailures(): void {
    this.failure = undefined;
    this.memory.record(false);
  }

  /** Resolves once the session has shown that it is sh. What a login script printed before that is dropped. */
  async start(command: OwnCommand): Promise<Channel> {
    const { action, signal } = command;
    while (!this.areRun && this.trials.size > 0) await abortable(Promise.race(this.trials), signal);
    signal?.throwIfAborted();
    if (this.failure && Date.now() - this.failure.at < REST_MILLISECONDS) throw this.failure.error;
    if (command.isOptional && this.areIgnored) throw new NotTried(`${this.name} ignores commands`);
    const starting = this.open({
      action,
      program: { kind: 'exec', name: markedCommand(command.line ?? 'exec sh') },
      whenFull: command.whenFull ?? 'log-in',
      mayForwardAgent: command.mayForwardAgent,
      canResume: true,
    }).then((channel) => {
      const start = new CommandStart(channel);
      if (!this.areRun)
        start.endInputIfSilentFor(SILENCE_MILLISECONDS[this.memory.ignoresCommands ? 'again' : 'first']);
      return start;
    });
    const started: Promise<Channel> = this.judge(starting).then(async (failure) => {
      const { channel, hasLostInput } = await starting;
      // A caller that has given up still leaves the answer for the next one.
      if (failure || hasLostInput || signal?.aborted) channel.destroy();
      if (failure) throw failure;
      return hasLostInput ? this.start(command) : channel;
    });
    return abortable(started, signal);
  }

  /**
   * For a shell that needs commands, on a login that has yet to show whether it runs them. The trial has a terminal, so
   * that if a forced command starts instead, the user can have that very session. It is given back in that case alone.
   * If sh then answers after all, the session ends, unless the user has typed at it.
   */
  async tryOnTerminal(
    terminal: Terminal | undefined,
    isForShell: boolean,
  ): Promise<CommandStart | undefined> {
    if (this.areRun || this.areIgnored) return undefined;
    const mayGoOn = isForShell && terminal !== undefined;
    const starting = this.open({
      action: 'start a shell',
      program: { kind: 'exec', name: markedCommand(mayGoOn ? THEN_A_SHELL : 'exit') },
      terminal,
      mayForwardAgent: true,
      whenFull: 'log-in',
    }).then((channel) => new CommandStart(channel));
    const judged = this.judge(starting);
    judged.catch(ignore);
    const start = await starting.catch((error: unknown) => {
      if (!(error instanceof RefusedError)) throw error;
    });
    if (!start) return undefined;
    const { channel } = start;
    const ended = start.outcome.then(async () => {
      if (!start.isSh || start.wasAnswered) return;
      if (mayGoOn) channel.write(INTERRUPT);
      // Until it has ended, it counts against the server's limit on sessions.
      await Promise.race([channel.resume().exit, sleep(EXIT_MILLISECONDS)]);
      channel.destroy();
    });
    ended.catch(ignore);
    const printed = start.printed.then(() => sleep(PATIENCE_MILLISECONDS.printed));
    await Promise.race([judged, printed, sleep(PATIENCE_MILLISECONDS.silent)]);
    const hasNoSh = channel.closed && NO_SUCH_PROGRAM.includes((await channel.exit).code ?? 0);
    if (!start.isSh && !hasNoSh) return start;
    await ended;
    return undefined;
  }

  /** Resolves to why the session is not sh, if it is not. */
  private judge(starting: Promise<CommandStart>): Promise<Failure | undefined> {
    const judging = starting.then((start) => this.learnFrom(start));
    const trial: Promise<unknown> = judging.catch(ignore).finally(() => this.trials.delete(trial));
    this.trials.add(trial);
    return trial.then(() => judging);
  }

  private async learnFrom(start: CommandStart): Promise<Failure | undefined> {
    const remember = (): void => {
      if (!this.areRun && !start.isSh) this.memory.record(true);
    };
    // The user may quit long before the deadline.
    void start.printed.then(() => setTimeout(remember, SUSPICION_MILLISECONDS).unref());
    const outcome = await start.outcome;
    if (outcome === 'is sh') {
      if (!this.areRun) this.memory.record(false);
      if (start.wasAnswered)
        return this.note(new IgnoresCommands(`${this.name} ran a command only after something was typed`));
      this.areRun = true;
      this.failure = undefined;
      return undefined;
    }
    if (outcome === 'closed') return new Failure('the session was closed');
    const words = start.lastWords && ` ("${printable(start.lastWords)}")`;
    const error =
      outcome === 'ended'
        ? new IgnoresCommands(`${this.name} runs no commands${words}`)
        : new NoShellAnswered(`no shell on ${this.name} answered in ${START_SECONDS} s${words}`);
    // Silence may be no more than a home folder that hangs.
    if (outcome === 'ended' || start.hasPrinted) remember();
    return this.note(error);
  }

  private note(error: Failure): Failure {
    if (!this.areRun) this.failure = { error, at: Date.now() };
    return error;
  }
}
