import { fromKey } from '../base/byte-path';
import { ignore, LinkError } from '../base/errors';
import { corkUntilNextTick } from '../net/cork';
import type { Channel, ExitStatus, Terminal, TerminalSize } from '../ssh/channels/channel';
import { type CommandStart, withoutMark } from '../ssh/command-start';
import type { Connection } from '../ssh/connection';
import script from './folders.sh?raw';
import { folderInTmux } from './inner-tmux';
import type { RemoteShell, ShellOptions } from './remote-shell';
import { FIND_FOLDER, linesFrom } from './scripts';

const FOLDER_SECONDS = 3;
const ESCAPE = 0x1b;

/** For each connection, its plain shells that have a pty, oldest first. */
const shellsByLogin = new WeakMap<Connection, Set<PlainShell>>();

/**
 * A command that starts the login shell in `folder`. The path is written entirely as octal escapes, so every
 * kind of login shell parses it the same way.
 */
function startIn(folder: Buffer): string {
  const escaped = [...folder].map((byte) => `\\${byte.toString(8).padStart(3, '0')}`).join('');
  return `exec sh -c 'f=$(printf "${escaped}x"); cd "\${f%x}" 2>/dev/null; exec "$SHELL" -l'`;
}

const terminalFor = ({ host }: Connection, size: TerminalSize): Terminal | undefined =>
  host.options.requestTTY === 'no' ? undefined : { type: 'xterm-256color', ...size };

/** An ordinary shell, as ssh gives, which ends when its channel does. */
export class PlainShell implements RemoteShell {
  readonly answersQueries = false;
  readonly isNew = true;
  readonly windowBytes = 192 * 1024;

  private constructor(
    readonly channel: Channel,
    private readonly connection: Connection,
    /**
     * Set if this session was opened by `tryOnTerminal`, and the server ran something other than our command.
     */
    private readonly trial?: CommandStart,
  ) {}

  /**
   * Tests whether the server runs commands. If it forces something else instead, that same session is
   * returned as the shell, so that the forced command does not start twice. Otherwise resolves to undefined.
   */
  static async fromTrial(
    connection: Connection,
    { size, command }: ShellOptions,
  ): Promise<PlainShell | undefined> {
    const trial = await connection.commands.tryOnTerminal(terminalFor(connection, size), !command);
    return trial && new PlainShell(trial.channel, connection, trial);
  }

  static async open(connection: Connection, { size, command, folder }: ShellOptions): Promise<PlainShell> {
    const terminal = terminalFor(connection, size);
    // If the server refuses the command that changes folder, fall back to a shell in the default folder.
    const atHome = (error: unknown): Promise<Channel> =>
      error instanceof LinkError ? Promise.reject(error) : connection.shell(terminal);
    const open = (): Promise<Channel> => {
      if (command) return connection.exec(command, terminal);
      if (!folder || !connection.commands.areRun) return connection.shell(terminal);
      return connection.exec(startIn(folder), terminal).catch(atHome);
    };
    const shell = new PlainShell(await open(), connection);
    const shells = shellsByLogin.get(connection) ?? new Set();
    if (terminal) shellsByLogin.set(connection, shells.add(shell));
    // The shell's owner handles a failed `exit`. This only forgets the shell.
    shell.exit.catch(ignore).finally(() => shells.delete(shell));
    return shell;
  }

  get exit(): Promise<ExitStatus> {
    // Also wait for the trial's outcome, which `wasOnlySlow` depends on. The exit status can arrive before
    // the output that shows whether our command ran.
    return Promise.all([this.channel.exit, this.trial?.outcome]).then(([status]) => status);
  }

  /**
   * True if this session seemed to be a forced command, but was only our trial command, delayed by a slow
   * login script. False if the user has typed into it. If true, the caller can open the real shell.
   */
  get wasOnlySlow(): boolean {
    return this.trial?.isSh === true && !this.trial.wasAnswered;
  }

  onOutput(listener: (bytes: Buffer) => void): void {
    const { trial } = this;
    let isPastMark = trial === undefined;
    const show = (bytes: Buffer): void => {
      if (!isPastMark) listener(withoutMark(bytes));
      else if (!this.wasOnlySlow) listener(bytes);
      isPastMark ||= trial?.isSh ?? false;
    };
    if (trial) listener(trial.noise);
    trial?.share();
    for (const stream of [this.channel, this.channel.stderr]) stream.on('data', show);
  }

  write(bytes: Buffer): void {
    // Input that starts with ESC does not count as typing, since it may be the terminal's own reply to a
    // query.
    if (this.trial && !this.trial.isSh && bytes[0] !== ESCAPE) this.trial.wasAnswered = true;
    corkUntilNextTick(this.channel);
    this.channel.write(bytes);
  }

  paste(bytes: Buffer, isBracketed: boolean): void {
    this.write(
      isBracketed ? Buffer.concat([Buffer.from('\x1b[200~'), bytes, Buffer.from('\x1b[201~')]) : bytes,
    );
  }

  resize(size: TerminalSize): void {
    this.channel.resize(size);
  }

  /**
   * The shell's working directory. Nothing identifies our shell among the server's processes, so the nth
   * shell that we opened on this connection is taken to be the nth oldest there. Undefined if the two counts
   * differ.
   */
  async folder(mayRunCommands: boolean): Promise<Buffer | undefined> {
    if (!mayRunCommands || this.trial) return undefined;
    const lines = await linesFrom(this.connection, FIND_FOLDER, { script, seconds: FOLDER_SECONDS });
    const ours = [...(shellsByLogin.get(this.connection) ?? [])];
    if (lines?.length !== ours.length) return undefined;
    const found = lines.map((line) => line.match(/^(\d+) (\d+) (\S+) (.*)$/s)?.slice(1) ?? []);
    found.sort(([a, first], [b, second]) => Number(a) - Number(b) || Number(first) - Number(second));
    const [, , terminal = '-', path] = found[ours.indexOf(this)] ?? [];
    const inner = terminal === '-' ? undefined : await folderInTmux(this.connection, terminal);
    return inner ?? (path?.startsWith('/') ? fromKey(path) : undefined);
  }
}
