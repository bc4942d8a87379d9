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
/** A shell that ends sooner than this was turned away, as on an account for SFTP alone. */
const USABLE_MILLISECONDS = 500;
const MAX_UNSENT_BYTES = 64 * 1024 * 1024;
const MAX_KEYS_TYPED_AHEAD = 4096;
const FOLDER_MILLISECONDS = 3000;
/** A try that reaches no server costs nobody anything, so while someone is watching they are made this often, for a minute. */
const EAGER = { everyMilliseconds: 200, forMilliseconds: 60_000 };

/** An `idle` one was restored, and connects when it is first shown. */
export type ShellState =
  { kind: 'idle' | 'connecting' | 'live' } | { kind: 'reconnecting' | 'ended' | 'lost'; why: string };

export interface SessionEvents
  extends Omit<EmulatorEvents, 'reply'>,
    Pick<OpenerHooks, 'persists' | 'colours'> {
  isShown(): boolean;
  /** The cells have changed. */
  output(): void;
  stateChanged(): void;
  connected(connection: Connection): void;
  /** It is back after a lost link, and not all that the user typed is known to have arrived. */
  lostKeys(how: KeysLost): void;
  /** The user has just ended it. */
  exited(why: string): void;
}

function describeExit({ code, signal }: ExitStatus): string {
  if (signal) return `the shell was ended by ${signal}`;
  return code === undefined ? 'the shell was closed' : `the shell exited with status ${code}`;
}

let nextId = 0;

/** One pane's remote shell and its terminal, through any number of reconnections. */
export class ShellSession {
  readonly id = nextId++;
  readonly opener: ShellOpener;
  state: ShellState = { kind: 'idle' };
  emulator: Emulator | undefined;
  /** What it has done since it was last on screen. */
  mark: 'output' | 'bell' | undefined;
  /** The link has stopped answering. The shell is still there if it comes back. */
  isSilent = false;
  /** How many keys and pastes it has been given. */
  typed = 0;
  private liveAt: number | undefined;
  private hasBeenUsable = false;
  private shell: RemoteShell | undefined;
  private attempt = new Canceller();
  private readonly exitWatcher = new ExitWatcher();
  private readonly unanswered = new UnansweredKeys(() => this.state.kind === 'live' && this.link.doubt());
  /** Typed before the first shell was there, as one may with ssh. Never for a shell that is running already. */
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

  /** There never was a shell to type at: the login failed, or the account has none. */
  get hasNeverRun(): boolean {
    return !this.isRunning && !this.hasBeenUsable;
  }

  async start(): Promise<void> {
    this.attempt = new Canceller();
    const { signal } = this.attempt;
    const seam = 'why' in this.state ? `\x1b[2m[${printable(this.state.why)}]\x1b[0m\r\n` : '';
    this.enter({ kind: 'connecting' });
    try {
      const { Emulator } = await import('./emulator');
      this.emulator?.terminal.write(`${this.emulator.resetSequence()}\r\n${seam}`);
      const reply = (text: string): void => void (this.shell?.answersQueries || this.send(Buffer.from(text)));
      this.emulator ??= new Emulator(this.size, { ...this.events, reply });
      let status: ExitStatus;
      do status = await this.keepAttached(await this.connect('open', signal), signal);
      while (this.shell?.wasOnlySlow);
      this.opener.id = undefined;
      this.enter({ kind: 'ended', why: describeExit(status) });
      if (this.exitWatcher.wasAsked && !status.signal && !this.opener.request.command)
        this.events.exited(describeExit(status));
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

  /** For what the user did not type, such as a mouse report. */
  send(bytes: Buffer): void {
    // A program that floods us with queries and reads no answers must not use up our memory.
    if (this.shell && this.shell.channel.writableLength < MAX_UNSENT_BYTES) this.shell.write(bytes);
  }

  /** `bytes` are those of a key, or of a paste. */
  type(event: InputEvent, bytes: Buffer): void {
    const give = (shell: RemoteShell): void => {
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
    else if (this.shell && this.shell.channel.writableLength < MAX_UNSENT_BYTES) give(this.shell);
    else if (this.state.kind === 'connecting' && this.typedAhead.length < MAX_KEYS_TYPED_AHEAD)
      this.typedAhead.push(give);
  }

  dropTypedAhead(): void {
    this.typedAhead = [];
  }

  /** Shows text of our own, such as a banner, among the shell's. */
  print(text: string): void {
    this.emulator?.terminal.write(
      printableLines(text)
        .map((line) => `${line}\r\n`)
        .join(''),
      this.events.output,
    );
  }

  /** As far as it is known without asking the server. */
  get lastFolder(): Buffer | undefined {
    return this.emulator?.folder ?? this.emulator?.folderInTitle ?? this.opener.folder;
  }

  /** By OSC 7 if that is current, or else by what the server can tell, or else by what was last known. */
  async findFolder({ mayRunCommands }: { mayRunCommands: boolean }): Promise<Buffer | undefined> {
    const { emulator, shell } = this;
    if (emulator?.isFolderCurrent || !shell) return this.lastFolder;
    const asking = shell.folder(mayRunCommands);
    const found = await withTimeout(FOLDER_MILLISECONDS, asking, () => new Cancelled()).catch(ignore);
    // It is what the layout remembers, for a shell that says nothing by itself.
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

  /** A persistent shell lives on. */
  close(): void {
    this.cancel();
    this.shell?.channel.destroy();
    this.link.release();
  }

  private async connect(how: 'open' | 'resume', signal: AbortSignal): Promise<RemoteShell> {
    const connection = await this.link.connection(signal);
    const { size, emulator } = this;
    // Without a terminal at the far end, nothing there turns a line feed into a new line.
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
      const [since, typed] = [performance.now(), this.typed];
      try {
        return await shell.exit;
      } catch (cause) {
        if (!(this.isPersistent && cause instanceof LinkError)) throw cause;
        this.shell = undefined;
        const lostAt = performance.now();
        shell = await this.link.reconnector.recover({
          ...{ cause, signal, attempt: () => this.connect('resume', signal) },
          wasUseful: isFirst || this.typed > typed || lostAt - since > USABLE_MILLISECONDS,
          onWait: (error, retryAt) => {
            this.enter({ kind: 'reconnecting', why: reason(error) });
            const isEager =
              error instanceof UnreachableError && performance.now() - lostAt < EAGER.forMilliseconds;
            if (retryAt && isEager && this.events.isShown())
              this.link.reconnector.retrySoon(EAGER.everyMilliseconds);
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
    let [unparsedBytes, savedModes] = [0, ''];
    const streams = [channel, channel.stderr];
    shell.onOutput((chunk) => {
      unparsedBytes += chunk.length;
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
    for (const give of this.typedAhead.splice(0)) if (shell.isNew) give(shell);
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
