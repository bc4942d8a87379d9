// Runs sshdeck's own commands on a server. The server may force something else in their place, such as a menu
// or a deploy job. So nothing is written to a session until it has printed the marker that proves it is sh
// (see command-start.ts), and a host that has once run something else gets no more optional commands.
import { abortable, sleep } from '../base/async';
import { Failure, ignore } from '../base/errors';
import { printable } from '../base/text';
import type { Channel, Terminal } from './channels/channel';
import type { CommandMemory } from './command-memory';
import { CommandStart, markedCommand, START_SECONDS } from './command-start';
import { IgnoresCommands, NoShellAnswered, NotTried, RefusedError } from './errors';
import type { SessionRequest, WhenFull } from './session-request';

/**
 * One job may need many commands. For this long after one has failed, the others get the same error without
 * being tried.
 */
const FAILURE_CACHE_MILLISECONDS = 300_000;
/**
 * A session that has printed something, but no marker for this long, is more likely a menu than a slow login
 * script.
 */
const SUSPICION_MILLISECONDS = 3000;
/**
 * How long `tryOnTerminal` waits for the marker before it gives the session to the user: after the first
 * output, and in total.
 */
const PATIENCE_MILLISECONDS = { printed: 1000, silent: 8000 };
/**
 * How long a session may be silent before we send EOF: normally, and on a host that has ignored a command
 * before.
 */
const SILENCE_MILLISECONDS = { first: (START_SECONDS - 5) * 1000, again: 1000 };
const EXIT_MILLISECONDS = 1000;
/**
 * The trial command of `tryOnTerminal`. It turns into the user's shell unless it is interrupted during the
 * sleep.
 */
const THEN_A_SHELL = 'sleep 2; exec "$SHELL" -l';
const INTERRUPT = '\x03';
/** A shell's exit statuses for a program that it could not start. They show that no forced command ran. */
const NO_SUCH_PROGRAM = [126, 127];

export interface OwnCommand {
  /** What the command does for the user, such as "list the ports". Used in error messages. */
  action: string;
  /** The command line, with the limits that `markedCommand` states. The default runs a script from stdin. */
  line?: string;
  /**
   * The user's work can go on without this command, so skip it on a host that is known to ignore commands.
   */
  isOptional?: boolean;
  whenFull?: WhenFull;
  mayForwardAgent?: boolean;
  signal?: AbortSignal;
}

/** Each connection has one of these. */
export class OwnCommands {
  /** The server has run one of our commands on this connection. */
  areRun = false;
  private failure: { error: Failure; at: number } | undefined;
  /**
   * Commands that are waiting for their marker. Until the server has run one command, no second one is
   * started.
   */
  private readonly trials = new Set<Promise<unknown>>();

  constructor(
    private readonly name: string,
    private readonly memory: CommandMemory,
    private readonly open: (request: SessionRequest) => Promise<Channel>,
  ) {}

  /** Whether the server is known to ignore commands, from this login or an earlier one. */
  get areIgnored(): boolean {
    if (this.areRun || this.trials.size > 0) return false;
    return this.failure !== undefined || this.memory.ignoresCommands;
  }

  /** For when the user asks to try again. A login script may have been broken only for a while. */
  forgetFailures(): void {
    this.failure = undefined;
    this.memory.record(false);
  }

  /**
   * Starts a command, and resolves once its marker has arrived. What a login script printed before the marker
   * is dropped.
   */
  async start(command: OwnCommand): Promise<Channel> {
    const { action, signal } = command;
    while (!this.areRun && this.trials.size > 0) await abortable(Promise.race(this.trials), signal);
    signal?.throwIfAborted();
    if (this.failure && Date.now() - this.failure.at < FAILURE_CACHE_MILLISECONDS) throw this.failure.error;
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
    const started: Promise<Channel> = this.checkIsSh(starting).then(async (failure) => {
      const { channel, hasLostInput } = await starting;
      // This runs even after the caller has aborted, so that later commands know whether the server runs
      // commands. A channel that will not be used is closed here.
      if (failure || hasLostInput || signal?.aborted) channel.destroy();
      if (failure) throw failure;
      return hasLostInput ? this.start(command) : channel;
    });
    return abortable(started, signal);
  }

  /**
   * Runs a trial command to test whether the server runs commands, before opening a shell that needs them. If
   * no marker arrives, a forced command may have started. The trial session is then returned, so that the
   * user can be given it, which is why it has a pty. If the marker arrives later after all, that session is
   * ended, unless the user has typed into it. In every other case this resolves to undefined.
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
    const checked = this.checkIsSh(starting);
    // Only prevents an unhandled rejection if the function returns early. The same goes for `ended` below.
    checked.catch(ignore);
    const start = await starting.catch((error: unknown) => {
      if (!(error instanceof RefusedError)) throw error;
    });
    if (!start) return undefined;
    const { channel } = start;
    const ended = start.outcome.then(async () => {
      if (!start.isSh || start.wasAnswered) return;
      if (mayGoOn) channel.write(INTERRUPT);
      // Wait for the exit, since until then the session counts against the server's MaxSessions.
      await Promise.race([channel.resume().exit, sleep(EXIT_MILLISECONDS)]);
      channel.destroy();
    });
    ended.catch(ignore);
    const printed = start.printed.then(() => sleep(PATIENCE_MILLISECONDS.printed));
    await Promise.race([checked, printed, sleep(PATIENCE_MILLISECONDS.silent)]);
    const hasNoSh = channel.closed && NO_SUCH_PROGRAM.includes((await channel.exit).code ?? 0);
    if (!start.isSh && !hasNoSh) return start;
    await ended;
    return undefined;
  }

  /** Resolves to undefined if the session runs our command, and otherwise to the reason why not. */
  private checkIsSh(starting: Promise<CommandStart>): Promise<Failure | undefined> {
    const checking = starting.then((start) => this.learnFrom(start));
    const trial: Promise<unknown> = checking.catch(ignore).finally(() => this.trials.delete(trial));
    this.trials.add(trial);
    return trial.then(() => checking);
  }

  private async learnFrom(start: CommandStart): Promise<Failure | undefined> {
    const remember = (): void => {
      if (!this.areRun && !start.isSh) this.memory.record(true);
    };
    // If there is output but no marker, record early that the host ignores commands, since the user may quit
    // long before the timeout.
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
    const words = start.lastMessage && ` ("${printable(start.lastMessage)}")`;
    const error =
      outcome === 'ended'
        ? new IgnoresCommands(`${this.name} runs no commands${words}`)
        : new NoShellAnswered(`no shell on ${this.name} answered in ${START_SECONDS} s${words}`);
    // A timeout with no output is not recorded, since the cause may just be a hung mount of the home folder.
    if (outcome === 'ended' || start.hasPrinted) remember();
    return this.note(error);
  }

  private note(error: Failure): Failure {
    if (!this.areRun) this.failure = { error, at: Date.now() };
    return error;
  }
}
