// A shell that runs in a hidden tmux on the server, so that it survives a lost connection.
import { randomBytes } from 'node:crypto';
import { type Deferred, deferred, onAbort, withTimeout } from '../base/async';
import { fromKey } from '../base/byte-path';
import { Failure, ignore, LinkError, toError } from '../base/errors';
import { scriptWithArguments } from '../files/helper/script';
import { corkUntilNextTick } from '../net/cork';
import type { Channel, ExitStatus, TerminalSize } from '../ssh/channels/channel';
import type { Connection } from '../ssh/connection';
import { IgnoresCommands, NoShellAnswered, NotTried } from '../ssh/errors';
import attachScript from './attach.sh?raw';
import { ControlParser } from './control-parser';
import { folderInTmux } from './inner-tmux';
import type { RemoteShell, ShellOptions } from './remote-shell';
import { restoreSequences, SNAPSHOT_COMMANDS, saveModesCommand } from './snapshot';
import tmuxScript from './tmux.sh?raw';
import { escapedText, unescapeText } from './tmux-format';

const START_SECONDS = 15;
/** The heartbeat's interval. attach.sh kills a client that has sent none for 15 seconds. */
const BEAT_MILLISECONDS = 5000;
const KEYS_PER_COMMAND = 256;
const PASTE_BYTES_PER_COMMAND = 4096;

/**
 * How to get the shell. `new` creates it. `resume` attaches only if nobody else has attached since we did,
 * `adopt` only if nobody is attached now, and `take` in any case.
 */
export type Claim = 'new' | 'resume' | 'adopt' | 'take';

export interface Attachment extends ShellOptions {
  id: string;
  claim: Claim;
  /** A random id that distinguishes this deck's pane from any other. */
  owner: string;
  /**
   * The real terminal's foreground (OSC 10) and background (OSC 11) colours, for tmux to report to programs
   * that ask.
   */
  colours: ReadonlyMap<number, string>;
  signal: AbortSignal;
}

/** This server cannot run a persistent shell. The message says why. */
export class CannotPersist extends Failure {}
export class ShellGone extends Failure {}
export class ShellTaken extends Failure {}

export const newId = (): string => randomBytes(8).toString('hex');

function* piecesOf(bytes: Buffer, length: number): Generator<Buffer> {
  for (let at = 0; at < bytes.length; at += length) yield bytes.subarray(at, at + length);
}

function styleOf(colours: Attachment['colours']): string {
  const hex = (colour = ''): string => {
    const parts = colour.match(/^rgba?:(\w\w)\w*\/(\w\w)\w*\/(\w\w)/)?.slice(1);
    return parts ? `#${parts.join('')}` : 'default';
  };
  return `fg=${hex(colours.get(10))},bg=${hex(colours.get(11))}`;
}

export class PersistentShell implements RemoteShell {
  readonly answersQueries = true;
  /**
   * The window is large because tmux escapes a control character as four bytes, and stops reading the shell
   * as soon as its client falls behind.
   */
  readonly windowBytes = 1024 * 1024;
  isNew = false;
  readonly exit: Promise<ExitStatus>;
  private readonly mark = `sshdeck-${newId()}`;
  private readonly verdict = deferred<string>();
  /** Pending requests. The reply to each is the blocks that arrive between two printings of `mark`. */
  private readonly requests: {
    answers?: string[][];
    onAnswers(answers: string[][]): void;
    done: Deferred<void>;
  }[] = [];
  private readonly confirmations: (() => void)[] = [];
  private beats = Date.now();
  private status: number | undefined;
  private hasAnswered = false;
  /**
   * Why the tmux client failed to attach. If tmux never answered a command either, a retry would not help, so
   * `exit` rejects with `CannotPersist` and not a `LinkError`.
   */
  private refusal: string | undefined;
  /** Output is dropped while this is unset, since the pending snapshot includes it. */
  private listener: ((bytes: Buffer) => void) | undefined;
  private readonly early: Buffer[] = [];

  private constructor(
    readonly channel: Channel,
    private readonly connection: Connection,
  ) {
    const parser = new ControlParser({
      onOutput: (bytes) => this.listener?.(bytes),
      onBlock: (lines) => this.onBlock(lines),
      onNotification: (line) => this.onNotification(line),
    });
    channel.stderr.resume();
    channel.on('data', (chunk: Buffer) => {
      try {
        parser.push(chunk);
      } catch (error) {
        channel.destroy(toError(error));
      }
    });
    // Wait for 'close' too, since the exit status can arrive before the last output has been read.
    const closed = new Promise((resolve) => channel.once('close', resolve));
    this.exit = Promise.all([channel.exit, closed]).then(() => {
      if (this.refusal && !this.hasAnswered) throw new CannotPersist(this.refusal);
      if (this.status === undefined) throw new LinkError('tmux let go of the shell');
      return { code: this.status };
    });
    // Only prevents an unhandled rejection. Whoever awaits `exit` still gets the error.
    this.exit.catch(ignore);
  }

  static async attach(connection: Connection, attachment: Attachment): Promise<PersistentShell> {
    const { claim, signal } = attachment;
    const command = { action: 'start a shell', isOptional: claim === 'new', mayForwardAgent: true, signal };
    const channel = await connection.commands.start(command).catch((error: unknown) => {
      if (error instanceof NotTried)
        throw new CannotPersist(
          "the account ran no command when last asked; listing the host's shells asks again",
        );
      if (claim === 'new' && (error instanceof IgnoresCommands || error instanceof NoShellAnswered))
        throw new CannotPersist('the account does not run commands');
      throw error instanceof NoShellAnswered ? new LinkError(error.message) : error;
    });
    const shell = new PersistentShell(channel, connection);
    const stopListening = onAbort(signal, (cause) => shell.channel.destroy(toError(cause)));
    try {
      await shell.start(attachment);
      return shell;
    } catch (error) {
      shell.channel.destroy();
      throw error;
    } finally {
      stopListening();
    }
  }

  onOutput(listener: (bytes: Buffer) => void): void {
    this.listener = listener;
    for (const bytes of this.early.splice(0)) listener(bytes);
  }

  write(bytes: Buffer): void {
    for (const piece of piecesOf(bytes, KEYS_PER_COMMAND))
      this.send(`send-keys -H${piece.toString('hex').replace(/../g, ' $&')}`);
  }

  /**
   * Pastes through tmux, which knows whether the program wants bracketed paste even when a restored emulator
   * does not.
   */
  paste(bytes: Buffer): void {
    const quoted = (piece: Buffer): string =>
      piece
        .toString('latin1')
        .replace(/\0/g, '')
        .replace(/[^\w ]/g, (byte) => `\\${byte.charCodeAt(0).toString(8).padStart(3, '0')}`);
    for (const piece of piecesOf(bytes, PASTE_BYTES_PER_COMMAND)) {
      this.send(`set-buffer -ab ${this.mark} -- "${quoted(piece)}"`);
      // Send a heartbeat after each piece, since on a slow connection the regular ones would be queued behind
      // the whole paste.
      this.beat();
    }
    // Try the paste with -S, and then without. From 3.7, tmux escapes control characters unless it is given
    // -S, which older versions reject. Whichever command succeeds deletes the buffer, so the text is pasted
    // once.
    for (const flags of ['-Sdprb', '-dprb']) this.send(`paste-buffer ${flags} ${this.mark}`);
  }

  confirm(onTaken: () => void): void {
    this.confirmations.push(onTaken);
    this.send(`display -p ${this.mark}-taken`);
  }

  resize({ columns, rows }: TerminalSize): void {
    this.send(`refresh-client -C ${columns},${rows}`);
  }

  async folder(mayRunCommands: boolean): Promise<Buffer | undefined> {
    let line = '';
    await this.request(
      `display -p '#{pane_tty} #{m:tmux*,#{pane_current_command}} ${escapedText('pane_current_path')}'`,
      ([answer]) => {
        line = unescapeText(answer?.[0] ?? '');
      },
    );
    const [, terminal = '', isTmux, path] = line.match(/^(\S+) (\d) (\/.*)$/s) ?? [];
    const inner =
      isTmux === '1' && mayRunCommands ? await folderInTmux(this.connection, terminal) : undefined;
    return inner ?? (path === undefined ? undefined : fromKey(path));
  }

  saveModes(sequences: string): void {
    this.send(saveModesCommand(sequences));
  }

  private async start({ id, claim, owner, size, folder, command, colours }: Attachment): Promise<void> {
    const words = [
      this.mark,
      claim,
      id,
      owner,
      `${size.columns}`,
      `${size.rows}`,
      folder ?? '',
      command ?? '',
    ];
    // The braces make sh read the whole script before running it. Later input on stdin is for tmux, and is
    // sent only once the script has reported its outcome (`verdict`).
    this.channel.write(
      `{\n${scriptWithArguments(
        tmuxScript + attachScript,
        words.map((word) => Buffer.from(word)),
      )}\n}\n`,
    );
    const unanswered = (): Error => new CannotPersist('its script stopped without an answer');
    const late = (): Error =>
      claim === 'new'
        ? new CannotPersist(`no tmux answered within ${START_SECONDS} seconds`)
        : new LinkError('the server did not answer in time');
    const closed = this.channel.exit
      .then(() => this.exit.catch(ignore))
      .then(() => Promise.reject(unanswered()));
    const verdict = await withTimeout(
      START_SECONDS * 1000,
      Promise.race([this.verdict.promise, closed]),
      late,
    );
    if (verdict === 'gone') throw new ShellGone('the shell has ended meanwhile');
    if (verdict === 'taken') throw new ShellTaken('another sshdeck has the shell');
    if (verdict.startsWith('failed '))
      throw new CannotPersist(fromKey(verdict.slice('failed '.length)).toString());

    const timer = setInterval(() => this.beat(), BEAT_MILLISECONDS).unref();
    this.channel.once('close', () => clearInterval(timer));
    this.send("set -g @clock '%s'");
    this.beat();
    this.resize(size);
    this.send(`set -g window-style '${styleOf(colours)}'`);
    const listen = (): void => this.onOutput((bytes) => this.early.push(bytes));
    this.isNew = verdict === 'created';
    if (this.isNew) listen();
    const restored =
      this.isNew ||
      this.request(SNAPSHOT_COMMANDS, (answers) => {
        listen();
        this.early.push(restoreSequences(answers));
      });
    this.send('wait-for -S watched');
    await Promise.all([
      restored,
      this.isNew || this.request("display -p '#{session_name}'", ([name]) => this.onNamed(name?.[0])),
    ]);
  }

  private beat(): void {
    this.send(`set -g @beat ${this.beats++} ; set -gF @heard '#{T:@clock}'`);
  }

  private send(command: string): void {
    corkUntilNextTick(this.channel);
    this.channel.write(`${command}\n`);
  }

  /**
   * Sends tmux commands, and collects their replies. `onAnswers` is called before any later output is passed
   * on.
   */
  private request(commands: string, onAnswers: (answers: string[][]) => void): Promise<unknown> {
    const done = deferred();
    this.requests.push({ onAnswers, done });
    this.send(`display -p ${this.mark} ; ${commands} ; display -p ${this.mark}`);
    return Promise.race([done.promise, this.exit]);
  }

  private onBlock(lines: string[]): void {
    this.hasAnswered = true;
    if (lines.length === 1 && lines[0] === `${this.mark}-taken`) {
      this.confirmations.shift()?.();
      return;
    }
    const [request] = this.requests;
    if (!request || lines.length === 0) return;
    if (lines[0] !== this.mark) {
      request.answers?.push(lines);
    } else if (!request.answers) {
      request.answers = [];
    } else {
      this.requests.shift();
      request.onAnswers(request.answers);
      request.done.resolve();
    }
  }

  private onNotification(line: string): void {
    const verdict = line.startsWith(`${this.mark} `) ? line.slice(this.mark.length + 1) : undefined;
    if (verdict?.startsWith('unreachable ')) this.refusal = verdict.slice('unreachable '.length);
    else if (verdict) this.verdict.resolve(verdict);
    if (line.startsWith('%session-renamed ')) this.onNamed(line);
  }

  /** When the shell exits, attach.sh renames the tmux session to `ended-STATUS`. */
  private onNamed(name = ''): void {
    const status = name.match(/ended-(\d+)$/)?.[1];
    if (!status || this.status !== undefined) return;
    this.status = Number(status);
    this.send('wait-for -S seen');
  }
}
