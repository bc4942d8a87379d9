import { Canceller } from '../../base/async';
import { Cancelled, reason } from '../../base/errors';
import { printable, printableLines } from '../../base/text';
import { corkUntilNextTick } from '../../net/cork';
import type { Channel, TerminalSize } from '../../ssh/channels/channel';
import type { Connection } from '../../ssh/connection';
import type { Link } from '../../ssh/pool';
import type { Emulator, EmulatorEvents } from './emulator';

/** All that is on its way must be drawn before a Ctrl-C shows its effect, so little is let be on its way. */
const WINDOW_BYTES = 192 * 1024;
const MAX_UNPARSED_BYTES = 48 * 1024;
/** A shell that ends sooner than this was turned away, as on an account for SFTP alone. */
const USABLE_MILLISECONDS = 500;
const MAX_UNSENT_BYTES = 32 * 1024 * 1024;

export type ShellState = { kind: 'connecting' | 'live' } | { kind: 'ended' | 'lost'; why: string };

export interface SessionEvents extends Omit<EmulatorEvents, 'reply'> {
  /** The cells have changed. */
  output(): void;
  stateChanged(): void;
  connected(connection: Connection): void;
}

let nextId = 0;

/** One remote shell and its terminal, through any number of reconnections. */
export class ShellSession {
  readonly id = nextId++;
  state: ShellState = { kind: 'connecting' };
  emulator: Emulator | undefined;
  /** It has printed something since it was last on screen. */
  hasActivity = false;
  /** The link has stopped answering. The shell is still there if it comes back. */
  isSilent = false;
  private liveAt: number | undefined;
  private hasBeenUsable = false;
  private channel: Channel | undefined;
  private attempt = new Canceller();
  /** Typed before the shell was there, as one may with ssh. */
  private typedAhead: Buffer[] = [];

  constructor(
    readonly link: Link,
    private size: TerminalSize,
    private readonly events: SessionEvents,
    private readonly command?: string,
  ) {}

  get isRunning(): boolean {
    return this.state.kind === 'connecting' || this.state.kind === 'live';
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
      if (this.emulator) this.emulator.terminal.write(`${this.emulator.resetSequence()}\r\n${seam}`);
      this.emulator ??= new Emulator(this.size, {
        ...this.events,
        reply: (text) => this.channel && this.send(Buffer.from(text)),
      });
      const channel = await this.open(await this.link.connection(signal));
      if (signal.aborted) channel.destroy();
      signal.throwIfAborted();
      this.attach(channel, this.emulator);
      const { code, signal: killedBy } = await channel.exit;
      const status = killedBy
        ? `was ended by ${killedBy}`
        : code === undefined
          ? 'was closed'
          : `exited with status ${code}`;
      this.enter({ kind: 'ended', why: `the shell ${status}` });
    } catch (error) {
      const wasLive = this.state.kind === 'live';
      this.enter({ kind: wasLive ? 'lost' : 'ended', why: reason(error) });
      if (!wasLive && !(error instanceof Cancelled)) throw error;
    } finally {
      this.channel = undefined;
      this.typedAhead = [];
    }
  }

  send(bytes: Buffer): void {
    const { channel } = this;
    if (!channel) {
      if (this.state.kind === 'connecting' && this.typedAhead.length < 4096) this.typedAhead.push(bytes);
      return;
    }
    // A program that floods us with queries and reads no answers must not use up our memory.
    if (channel.writableLength > MAX_UNSENT_BYTES) return;
    corkUntilNextTick(channel);
    channel.write(bytes);
  }

  type(bytes: Buffer): void {
    if (this.state.kind === 'live') this.hasBeenUsable = true;
    this.send(bytes);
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

  resize(size: TerminalSize): void {
    if (size.columns === this.size.columns && size.rows === this.size.rows) return;
    this.size = size;
    this.emulator?.terminal.resize(size.columns, size.rows);
    this.channel?.resize(size);
  }

  cancel(): void {
    this.attempt.abort();
  }

  close(): void {
    this.cancel();
    this.channel?.destroy();
    this.link.release();
  }

  private async open(connection: Connection): Promise<Channel> {
    const { remoteCommand, requestTTY } = connection.host.options;
    const command = this.command ?? remoteCommand;
    const terminal = requestTTY === 'no' ? undefined : { type: 'xterm-256color', ...this.size };
    // Without a terminal at the far end, nothing there turns a line feed into a new line.
    if (this.emulator) this.emulator.terminal.options.convertEol = !terminal;
    const channel = await (command ? connection.exec(command, terminal) : connection.shell(terminal));
    if (terminal && (terminal.columns !== this.size.columns || terminal.rows !== this.size.rows))
      channel.resize(this.size);
    this.events.connected(connection);
    return channel;
  }

  private attach(channel: Channel, { terminal }: Emulator): void {
    this.channel = channel;
    this.isSilent = false;
    channel.on('silence', (isSilent: boolean) => {
      this.isSilent = isSilent;
      this.events.stateChanged();
    });
    channel.window.setFixedSize(WINDOW_BYTES);
    let unparsed = 0;
    const streams = [channel, channel.stderr];
    for (const stream of streams) {
      stream.on('data', (chunk: Buffer) => {
        unparsed += chunk.length;
        if (unparsed > MAX_UNPARSED_BYTES) stream.pause();
        terminal.write(chunk, () => {
          unparsed -= chunk.length;
          if (unparsed <= MAX_UNPARSED_BYTES) for (const each of streams) each.resume();
          this.events.output();
        });
      });
    }
    this.enter({ kind: 'live' });
    for (const bytes of this.typedAhead.splice(0)) this.send(bytes);
  }

  private enter(state: ShellState): void {
    const now = performance.now();
    if (state.kind === 'lost' || now - (this.liveAt ?? now) > USABLE_MILLISECONDS) this.hasBeenUsable = true;
    this.liveAt = state.kind === 'live' ? now : undefined;
    this.state = state;
    this.events.stateChanged();
  }
}
