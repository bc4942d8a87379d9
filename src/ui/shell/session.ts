import { Canceller, withTimeout } from '../../base/async';
import { Cancelled, ignore, LinkError, reason } from '../../base/errors';
import { printable, printableLines } from '../../base/text';
import { type OpenerHooks, ShellOpener, type ShellRequest } from '../../shell/opener';
import { ShellGone, ShellTaken } from '../../shell/persistent';
import type { RemoteShell } from '../../shell/remote-shell';
import type { ExitStatus, TerminalSize } from '../../ssh/channels/channel';
import type { Connection } from '../../ssh/connection';
import { UnreachableError } from '../../ssh/errors';
import type { Link } from '../../ssh/pool';
import type { InputEvent } from '../screen/events';
import type { Emulator, EmulatorEvents } from './emulator';
import { ExitWatcher } from './exit-watcher';
import { type KeysLost, UnansweredKeys } from './unanswered-keys';

const MAX_UNPARSED_BYTES = 48 * 1024;
/** A shell that ends sooner than this is taken to have been refused, as on an SFTP-only account. */
const USABLE_MILLISECONDS = 500;
const MAX_UNSENT_BYTES = 64 * 1024 * 1024;
const MAX_KEYS_TYPED_AHEAD = 4096;
const FOLDER_MILLISECONDS = 3000;
/**
 * How often, and for how long, to retry while the server is unreachable and the shell is on screen. Such
 * attempts never reach the server, so they can be far more frequent than the usual back-off.
 */
const FAST_RETRY = { everyMilliseconds: 200, forMilliseconds: 60_000 };

/** An `idle` shell was restored from the saved layout, and connects when it is first shown. */
export type ShellState =
  { kind: 'idle' | 'connecting' | 'live' } | { kind: 'reconnecting' | 'ended' | 'lost'; why: string };

export interface SessionEvents
  extends Omit<EmulatorEvents, 'reply'>,
    Pick<OpenerHooks, 'persists' | 'colours'> {
  isShown(): boolean;
  /** The emulator's screen has changed, and needs to be painted. */
  output(): void;
  stateChanged(): void;
  connected(connection: Connection): void;
  /** The shell has reconnected, and some of what the user typed may not have reached it. */
  lostKeys(how: KeysLost): void;
  /**
   * The user ended the shell, by `exit` or the like. `code` is undefined if the server sent no exit status.
   */
  exited(why: string, code: number | undefined): void;
}

function describeExit({ code, signal }: ExitStatus): string {
  if (signal) return `the shell was ended by ${signal}`;
  return code === undefined ? 'the shell was closed' : `the shell exited with status ${code}`;
}

let nextId = 0;

/** One split's remote shell and its terminal emulator. The session outlives reconnections. */
export class ShellSession {
  readonly id = nextId++;
  readonly opener: ShellOpener;
  state: ShellState = { kind: 'idle' };
  emulator: Emulator | undefined;
  /** What the shell has done since it was last on screen. It is shown as a mark on the tab. */
  mark: 'output' | 'bell' | undefined;
  /** True while the server is not answering. The connection is still open, so the shell may recover. */
  isSilent = false;
  /** How many keys and pastes the user has sent to this session. */
  typed = 0;
  private liveAt: number | undefined;
  private hasBeenUsable = false;
  private shell: RemoteShell | undefined;
  private attempt = new Canceller();
  private readonly exitWatcher = new ExitWatcher();
  private readonly unanswered = new UnansweredKeys(() => {
    if (this.state.kind === 'live') this.link.checkAlive();
  });
  /**
   * Input that was typed while connecting, as ssh allows. It is delivered only to a newly started shell,
   * never to a persistent shell that is being resumed.
   */
  private typedAhead: ((shell: RemoteShell) => void)[] = [];

  constructor(
    readonly link: Link,
    request: ShellRequest,
    private size: TerminalSize,
    private readonly events: SessionEvents,
  ) {
    const { colours } = events;
    const persists = (): boolean => request.persists || events.persists();
    this.opener = new ShellOpener(request, { persists, colours, onNotice: (text) => this.print(text) });
  }

  get isRunning(): boolean {
    return ['connecting', 'live', 'reconnecting'].includes(this.state.kind);
  }

  get isPersistent(): boolean {
    return this.opener.id !== undefined;
  }

  /** True if there never was a usable shell: the login failed, or the account has no shell. */
  get hasNeverRun(): boolean {
    return !this.isRunning && !this.hasBeenUsable;
  }

  async start(): Promise<void> {
    this.attempt = new Canceller();
    const { signal } = this.attempt;
    const endNotice = 'why' in this.state ? `\x1b[2m[${printable(this.state.why)}]\x1b[0m\r\n` : '';
    this.enter({ kind: 'connecting' });
    try {
      const { Emulator } = await import('./emulator');
      this.emulator?.terminal.write(`${this.emulator.resetSequence()}\r\n${endNotice}`);
      const reply = (text: string): void => {
        if (!this.shell?.answersQueries) this.send(Buffer.from(text));
      };
      this.emulator ??= new Emulator(this.size, { ...this.events, reply });
      let status: ExitStatus;
      do status = await this.keepAttached(await this.connect('open', signal), signal);
      while (this.shell?.wasOnlySlow);
      this.opener.id = undefined;
      this.enter({ kind: 'ended', why: describeExit(status) });
      if (this.exitWatcher.wasAsked && !status.signal && !this.opener.request.command)
        this.events.exited(describeExit(status), status.code);
    } catch (error) {
      const hadShell = this.state.kind !== 'connecting' || error instanceof ShellTaken;
      this.enter({ kind: hadShell && !(error instanceof ShellGone) ? 'lost' : 'ended', why: reason(error) });
      if (!hadShell && !(error instanceof Cancelled)) throw error;
    } finally {
      this.shell = undefined;
      this.typedAhead = [];
      this.unanswered.settle();
    }
  }

  /** Sends bytes that the user did not type, such as a mouse report or the answer to a terminal query. */
  send(bytes: Buffer): void {
    // The cap keeps a program that floods us with queries, and reads no answers, from using up our memory.
    if (this.shell && this.shell.channel.writableLength < MAX_UNSENT_BYTES) this.shell.write(bytes);
  }

  /** Sends a key or a paste to the shell. `bytes` is `event` as the remote terminal expects it. */
  type(event: InputEvent, bytes: Buffer): void {
    const deliver = (shell: RemoteShell): void => {
      if (event.type !== 'paste') shell.write(bytes);
      else shell.paste(bytes, this.emulator?.terminal.modes.bracketedPasteMode ?? false);
      if (this.isPersistent) this.unanswered.sent(shell);
    };
    this.typed++;
    this.exitWatcher.onTyped(event);
    if (this.state.kind === 'live') this.hasBeenUsable = true;
    if (this.emulator && bytes.includes('\r')) this.emulator.isFolderCurrent = false;
    if (!this.shell && this.isRunning && this.state.kind !== 'connecting') this.unanswered.dropped();
    if (this.state.kind === 'reconnecting') this.link.reconnector.retrySoon();
    else if (this.shell && this.shell.channel.writableLength < MAX_UNSENT_BYTES) deliver(this.shell);
    else if (this.state.kind === 'connecting' && this.typedAhead.length < MAX_KEYS_TYPED_AHEAD)
      this.typedAhead.push(deliver);
  }

  dropTypedAhead(): void {
    this.typedAhead = [];
  }

  /** Writes text of our own, such as the login banner, into the shell's terminal. */
  print(text: string): void {
    this.emulator?.terminal.write(
      printableLines(text)
        .map((line) => `${line}\r\n`)
        .join(''),
      this.events.output,
    );
  }

  /** The shell's working directory, as far as it is known without asking the server. */
  get lastFolder(): Buffer | undefined {
    return this.emulator?.folder ?? this.emulator?.folderInTitle ?? this.opener.folder;
  }

  /**
   * Finds the shell's working directory. Uses the shell's OSC 7 report if that is current, or else asks the
   * server. If asking fails or times out, the result is the last known directory.
   */
  async findFolder({ mayRunCommands }: { mayRunCommands: boolean }): Promise<Buffer | undefined> {
    const { emulator, shell } = this;
    if (emulator?.isFolderCurrent || !shell) return this.lastFolder;
    const asking = shell.folder(mayRunCommands);
    const found = await withTimeout(FOLDER_MILLISECONDS, asking, () => new Cancelled()).catch(ignore);
    // Kept for the saved layout, which has no other source when the shell does not report its directory.
    if (found) this.opener.folder = found;
    return found ?? this.lastFolder;
  }

  resize(size: TerminalSize): void {
    if (size.columns === this.size.columns && size.rows === this.size.rows) return;
    this.size = size;
    this.emulator?.terminal.resize(size.columns, size.rows);
    this.shell?.resize(size);
  }

  cancel(): void {
    this.attempt.abort();
  }

  /** Closes the channel and releases the login. A persistent shell keeps running on the server. */
  close(): void {
    this.cancel();
    this.shell?.channel.destroy();
    this.link.release();
  }

  private async connect(how: 'open' | 'resume', signal: AbortSignal): Promise<RemoteShell> {
    const connection = await this.link.connection(signal);
    const { size, emulator } = this;
    // Without a remote pty nothing turns LF into CR LF, so the emulator has to.
    if (emulator) emulator.terminal.options.convertEol = connection.host.options.requestTTY === 'no';
    const shell = await this.opener[how](connection, size, signal);
    if (signal.aborted) shell.channel.destroy();
    signal.throwIfAborted();
    if (size !== this.size) shell.resize(this.size);
    this.events.connected(connection);
    return shell;
  }

  private async keepAttached(first: RemoteShell, signal: AbortSignal): Promise<ExitStatus> {
    for (let shell = first, isFirst = true; ; isFirst = false) {
      this.attach(shell);
      const since = performance.now();
      const { typed } = this;
      try {
        return await shell.exit;
      } catch (cause) {
        if (!(this.isPersistent && cause instanceof LinkError)) throw cause;
        this.shell = undefined;
        const lostAt = performance.now();
        shell = await this.link.reconnector.recover({
          cause,
          signal,
          attempt: () => this.connect('resume', signal),
          wasUseful: isFirst || this.typed > typed || lostAt - since > USABLE_MILLISECONDS,
          onWait: (error, retryAt) => {
            this.enter({ kind: 'reconnecting', why: reason(error) });
            const retriesFast =
              error instanceof UnreachableError && performance.now() - lostAt < FAST_RETRY.forMilliseconds;
            if (retryAt && retriesFast && this.events.isShown())
              this.link.reconnector.retrySoon(FAST_RETRY.everyMilliseconds);
          },
        });
      }
    }
  }

  private attach(shell: RemoteShell): void {
    const { channel } = shell;
    const emulator = this.emulator as Emulator;
    this.shell = shell;
    this.isSilent = false;
    channel.on('silence', (isSilent: boolean) => {
      this.isSilent = isSilent;
      this.events.stateChanged();
    });
    const lost = this.unanswered.settle();
    if (lost) this.events.lostKeys(lost);
    if (this.isPersistent) channel.on('data', this.unanswered.heard);
    channel.window.setFixedSize(shell.windowBytes);
    let unparsedBytes = 0;
    let savedModes = '';
    const streams = [channel, channel.stderr];
    shell.onOutput((chunk) => {
      unparsedBytes += chunk.length;
      // Back-pressure: stop reading while the emulator is behind.
      if (unparsedBytes > MAX_UNPARSED_BYTES) for (const stream of streams) stream.pause();
      emulator.terminal.write(chunk, () => {
        unparsedBytes -= chunk.length;
        if (unparsedBytes <= MAX_UNPARSED_BYTES) for (const stream of streams) stream.resume();
        this.events.output();
        if (!shell.saveModes || savedModes === emulator.unreportedModes) return;
        savedModes = emulator.unreportedModes;
        shell.saveModes(savedModes);
      });
    });
    this.enter({ kind: 'live' });
    for (const deliver of this.typedAhead.splice(0)) if (shell.isNew) deliver(shell);
  }

  private enter(state: ShellState): void {
    const now = performance.now();
    const wasUsable =
      state.kind === 'lost' ||
      state.kind === 'reconnecting' ||
      now - (this.liveAt ?? now) > USABLE_MILLISECONDS;
    this.hasBeenUsable ||= wasUsable;
    this.liveAt = state.kind === 'live' ? now : undefined;
    this.state = state;
    this.events.stateChanged();
  }
}
