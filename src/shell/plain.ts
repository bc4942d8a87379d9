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

/** The shells with a terminal on each login, oldest first. */
const shellsByLogin = new WeakMap<Connection, Set<PlainShell>>();

/** Any login shell reads this alike, since the folder is nothing but octal escapes. */
function startIn(folder: Buffer): string {
  const escaped = [...folder].map((byte) => `\\${byte.toString(8).padStart(3, '0')}`).join('');
  return `exec sh -c 'f=$(printf "${escaped}x"); cd "\${f%x}" 2>/dev/null; exec "$SHELL" -l'`;
}

const terminalFor = ({ host }: Connection, size: TerminalSize): Terminal | undefined =>
  host.options.requestTTY === 'no' ? undefined : { type: 'xterm-256color', ...size };

/** What ssh gives: a shell that lives as long as its channel. */
export class PlainShell implements RemoteShell {
  readonly answersQueries = false;
  readonly isNew = true;
  readonly windowBytes = 192 * 1024;

  private constructor(
    readonly channel: Channel,
    private readonly connection: Connection,
    /** A session that was opened to try a command, and has gone on to do something else. */
    private readonly trial?: CommandStart,
  ) {}

  /** Gives a shell only if the server has started something else than the command, which then must not start twice. */
  static async fromTrial(
    connection: Connection,
    { size, command }: ShellOptions,
  ): Promise<PlainShell | undefined> {
    const trial = await connection.commands.tryOnTerminal(terminalFor(connection, size), !command);
    return trial && new PlainShell(trial.channel, connection, trial);
  }

  static async open(connection: Connection, { size, command, folder }: ShellOptions): Promise<PlainShell> {
    const terminal = terminalFor(connection, size);
    // A server that gives shells and runs no commands starts them where it likes.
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
    shell.exit.catch(ignore).finally(() => shells.delete(shell));
    return shell;
  }

  get exit(): Promise<ExitStatus> {
    // The status may come before the output that shows what a trial was.
    return Promise.all([this.channel.exit, this.trial?.outcome]).then(([status]) => status);
  }

  /** The command did run in the end, after a slow login script. So the shell that was wanted can be had. */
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
    // What starts with an escape may be the terminal's own reply.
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

  /** Nothing names a shell on the server, so it is known by its place in the order. That takes both sides to count alike. */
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
