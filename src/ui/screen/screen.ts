import type { ReadStream, WriteStream } from 'node:tty';
import { printable } from '../../base/text';
import type { TerminalSize } from '../../ssh/channels/channel';
import type { InputEvent } from './events';
import { contains, type Point, type Rect } from './geometry';
import { InputDecoder } from './input';

export const MAX_CLIPBOARD_BYTES = 1024 * 1024;
const SEQUENCE_MILLISECONDS = 50;
const PASTE_MILLISECONDS = 3000;

const SAVE_TITLE = '\x1b[22;2t';
const RESTORE_TITLE = '\x1b[23;2t';
/** The alternate screen, no cursor, no wrapping, bracketed paste. */
const ENTER = '\x1b[?1049h\x1b[?25l\x1b[?7l\x1b[?2004h\x1b[2J';
const LEAVE = '\x1b[0m\x1b[?2004l\x1b[?7h\x1b[?25h\x1b[?1049l';

export interface ClickTarget {
  area: Rect;
  /** `point` is relative to the area's top left. */
  onClick(point: Point): unknown;
}

/**
 * The modes that the focused shell needs the real terminal to be in, so that keys arrive as its program
 * expects.
 */
export interface TerminalModes {
  applicationCursor?: boolean;
  applicationKeypad?: boolean;
  focusEvents?: boolean;
  mouse?: 'drag' | 'any';
  cursorShape?: number;
  /** The flags of kitty's keyboard protocol. */
  keyboardFlags?: number;
  modifyOtherKeys?: number;
  title?: string;
}

export interface Notification {
  /**
   * The number of the OSC sequence. The real terminal gets the same kind that the remote program sent, as it
   * would under ssh.
   */
  protocol: 9 | 99 | 777;
  title: string;
  body: string;
}

export interface Focus {
  cursor?: Point;
  modes: TerminalModes;
}

export interface Frame extends Focus {
  rows: string[];
  /** Later targets are on top of earlier ones. */
  targets: ClickTarget[];
}

const moveTo = (x: number, y: number): string => `\x1b[${y + 1};${x + 1}H`;

function modeSequences({
  applicationCursor,
  applicationKeypad,
  focusEvents,
  mouse,
  cursorShape,
  keyboardFlags,
  modifyOtherKeys,
  title,
}: TerminalModes): string[] {
  const set = (mode: number, on: unknown): string => `\x1b[?${mode}${on ? 'h' : 'l'}`;
  const tracking = `${set(1003, false)}${set(1002, mouse)}${mouse === 'any' ? set(1003, true) : ''}${set(1006, mouse)}`;
  return [
    set(1, applicationCursor),
    applicationKeypad ? '\x1b=' : '\x1b>',
    set(1004, focusEvents),
    tracking,
    `\x1b[${cursorShape ?? 0} q`,
    `\x1b[=${keyboardFlags ?? 0};1u`,
    // A terminal that lacks modifyOtherKeys reads this as text attributes, so those are reset after it.
    `\x1b[>4${modifyOtherKeys ? `;${modifyOtherKeys}` : ''}m\x1b[0m`,
    title === undefined ? RESTORE_TITLE + SAVE_TITLE : `\x1b]2;${printable(title)}\x07`,
  ];
}

/** The only owner of stdin and stdout while the deck is open. It sends just the rows that changed. */
export class Screen {
  /** Handles an event, and returns whether it changed anything in the deck. */
  onEvent: (event: InputEvent, serial: number) => boolean = () => false;
  /**
   * How many events have come from the terminal. Each is passed to `onEvent` with its serial number, counted
   * from 1.
   */
  received = 0;
  /** Called at each paint for the frame to draw. */
  frame: () => Frame = () => ({ rows: [], targets: [], modes: {} });
  /** The terminal's own foreground (OSC 10) and background (OSC 11) colours, once it has reported them. */
  readonly colours = new Map<number, string>();
  hasKittyKeyboard = false;
  private active = false;
  private shown = { rows: [] as string[], cursor: '', modes: modeSequences({}) };
  private targets: ClickTarget[] = [];
  private readonly decoder = new InputDecoder();
  private readonly unhandled: InputEvent[] = [];
  private flushTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly input: ReadStream,
    private readonly output: WriteStream,
  ) {}

  get size(): TerminalSize {
    return { columns: this.output.columns || 80, rows: this.output.rows || 24 };
  }

  get isActive(): boolean {
    return this.active;
  }

  /** Keys are waiting, so a frame drawn now would be out of date at once. */
  get hasInput(): boolean {
    return this.unhandled.length > 0;
  }

  enter(): void {
    if (this.active) return;
    this.active = true;
    process.on('exit', this.restore);
    this.input.setRawMode(true);
    this.input.on('data', this.receive).resume();
    this.output.write(SAVE_TITLE + ENTER);
    this.invalidate();
    this.paint();
  }

  /**
   * The only code that restores the terminal: on quit, on a signal, on a crash, and before another program
   * gets it.
   */
  readonly restore = (): void => {
    if (!this.active) return;
    this.active = false;
    process.off('exit', this.restore);
    clearTimeout(this.flushTimer);
    this.input.off('data', this.receive).pause();
    try {
      this.output.write(this.switchModes({}) + LEAVE + RESTORE_TITLE);
      this.input.setRawMode(false);
    } catch {
      // The terminal has gone, and there is nothing left to restore.
    }
  };

  async lend<T>(work: () => Promise<T>): Promise<T> {
    this.restore();
    return work().finally(() => this.enter());
  }

  /** Forgets what is on the terminal, so that the next paint sends everything. */
  invalidate(): void {
    this.shown.rows = [];
  }

  paint(): void {
    if (!this.active) return;
    const { shown } = this;
    const { rows, targets, cursor, modes } = this.frame();
    this.targets = targets;
    let text = '';
    for (let y = 0; y < this.size.rows; y++) {
      const row = rows[y] ?? '';
      if (row !== shown.rows[y]) text += `${moveTo(0, y)}\x1b[2K${row}`;
      shown.rows[y] = row;
    }
    const showCursor = cursor ? `${moveTo(cursor.x, cursor.y)}\x1b[?25h` : '';
    const switches = this.switchModes(modes);
    // Mode 2026 (synchronized output) makes the terminal show the whole update at once.
    if (text || switches || showCursor !== shown.cursor)
      this.output.write(`\x1b[?2026h\x1b[?25l${text}${switches}${showCursor}\x1b[?2026l`);
    shown.cursor = showCursor;
  }

  /** Passes a click to whatever was last painted there. */
  click({ x, y }: Point): unknown {
    const target = this.targets.findLast(({ area }) => contains(area, { x, y }));
    return target?.onClick({ x: x - target.area.x, y: y - target.area.y });
  }

  /**
   * Copies to the clipboard by OSC 52, which also works when the deck itself runs over SSH. Returns false if
   * the text is too long.
   */
  copy(text: string | Buffer): boolean {
    const bytes = Buffer.from(text);
    if (bytes.length <= MAX_CLIPBOARD_BYTES) this.send(`\x1b]52;c;${bytes.toString('base64')}\x07`);
    return bytes.length <= MAX_CLIPBOARD_BYTES;
  }

  bell(): void {
    this.send('\x07');
  }

  notify({ protocol, title, body }: Notification): void {
    const from = printable(title).replaceAll(';', ',');
    const text = printable(body);
    this.send(
      `\x1b]${protocol};${{ 9: `${from}: `, 99: `;${from}: `, 777: `notify;${from};` }[protocol]}${text}\x1b\\`,
    );
  }

  askCapabilities(): void {
    this.send('\x1b]10;?\x07\x1b]11;?\x07\x1b[?u');
  }

  private send(sequence: string): void {
    if (this.active) this.output.write(sequence);
  }

  private switchModes(modes: TerminalModes): string {
    const before = this.shown.modes;
    this.shown.modes = modeSequences(modes);
    return this.shown.modes.filter((sequence, index) => sequence !== before[index]).join('');
  }

  private readonly receive = (chunk: Buffer): void => {
    clearTimeout(this.flushTimer);
    this.emit(this.decoder.push(chunk));
    if (!this.decoder.isWaiting) return;
    const timeoutMilliseconds = this.decoder.isPasting ? PASTE_MILLISECONDS : SEQUENCE_MILLISECONDS;
    this.flushTimer = setTimeout(() => this.emit(this.decoder.flush()), timeoutMilliseconds);
  };

  private emit(events: InputEvent[]): void {
    const isIdle = !this.hasInput;
    for (const event of events) this.unhandled.push(event);
    this.received += events.length;
    if (isIdle) this.dispatch();
  }

  /**
   * Handles the queued events. After a key that changed something, it waits one event-loop turn, so that the
   * key's effect (such as a new dialog) is in place before the next key.
   */
  private dispatch(): void {
    for (let event = this.unhandled.shift(); event; event = this.unhandled.shift()) {
      if (event.type === 'colour') {
        this.colours.set(event.slot, event.value);
      } else if (event.type === 'kitty-keyboard') {
        this.hasKittyKeyboard = true;
      } else if (this.active) {
        const hasChanged = this.onEvent(event, this.received - this.unhandled.length);
        if (hasChanged && this.hasInput) {
          setImmediate(() => this.dispatch());
          return;
        }
      }
    }
  }
}
