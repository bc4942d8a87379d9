import xterm, { type Terminal } from '@xterm/headless';
import { fromKey } from '../../base/byte-path';
import type { TerminalSize } from '../../ssh/channels/channel';
import type { Notification } from '../screen/screen';
import { type KeyboardEvents, KeyboardModes } from './keyboard';
import { unicode } from './unicode';

const SCROLLBACK_LINES = 10_000;
const MAX_TITLE_LENGTH = 200;

export interface EmulatorEvents extends KeyboardEvents {
  notify(notification: Notification): void;
  bell(): void;
  retitled(): void;
  copy(bytes: Buffer): void;
  /** The real terminal's foreground (OSC 10) and background (OSC 11) colours. */
  colours: ReadonlyMap<number, string>;
}

/** xterm's emulator, and the state that it parses but does not expose. */
export class Emulator {
  readonly terminal: Terminal;
  readonly keyboard: KeyboardModes;
  title = '';
  /** The shell's working folder, if it reports that (OSC 7). */
  folder: Buffer | undefined;
  /**
   * True if the user has entered no command since `folder` was reported. After a command, `folder` may be
   * stale, since the command may have started a shell or tmux that reports nothing.
   */
  isFolderCurrent = false;
  cursorVisible = true;
  cursorShape = 0;
  /** The program wants mouse reports in SGR form. */
  sgrMouse = false;

  constructor({ columns, rows }: TerminalSize, events: EmulatorEvents) {
    // xterm would log each malformed sequence to the console, which is the deck's screen.
    const terminal = new xterm.Terminal({
      cols: columns,
      rows,
      scrollback: SCROLLBACK_LINES,
      allowProposedApi: true,
      logLevel: 'off',
    });
    this.terminal = terminal;
    this.keyboard = new KeyboardModes(terminal, events);
    terminal.unicode.register(unicode);
    terminal.unicode.activeVersion = unicode.version;
    terminal.onData(events.reply);
    terminal.onBell(events.bell);
    terminal.onTitleChange((title) => {
      const kept = [...title.slice(0, 2 * MAX_TITLE_LENGTH)].slice(0, MAX_TITLE_LENGTH).join('');
      if (kept === this.title) return;
      this.title = kept;
      events.retitled();
    });
    this.watchModes();
    this.handleCommands(events);
    this.handleNotifications(events);
  }

  /** The folder from the window title, where most distributions have bash put `user@host: folder`. */
  get folderInTitle(): Buffer | undefined {
    const path = this.title.match(/^[^\s@]+@[^\s:]+: ?(~(?:\/.*)?|\/.*)$/)?.[1];
    return path === undefined ? undefined : Buffer.from(path);
  }

  /** The escape sequences that restore the modes which tmux cannot report. */
  get unreportedModes(): string {
    const { bracketedPasteMode, sendFocusMode } = this.terminal.modes;
    const modes = `${bracketedPasteMode ? '\x1b[?2004h' : ''}${sendFocusMode ? '\x1b[?1004h' : ''}`;
    return `${modes}\x1b[${this.cursorShape} q${this.keyboard.sequences}`;
  }

  /** Escape sequences that turn off the modes which an interrupted program left on, and keep the text. */
  resetSequence(): string {
    const leaveAlternate = this.terminal.buffer.active.type === 'alternate' ? '\x1b[?1049l' : '';
    return `\x18${leaveAlternate}\x1b[!p\x1b[?1000l\x1b[?1006l\x1b[?1004l\x1b[?2004l\x1b[>4m\x1b[<99u`;
  }

  /** Each handler returns false, so that xterm still acts on the sequence. */
  private watchModes(): void {
    const { parser } = this.terminal;
    for (const final of ['h', 'l']) {
      parser.registerCsiHandler({ prefix: '?', final }, (modes) => {
        if (modes.includes(25)) this.cursorVisible = final === 'h';
        if (modes.includes(1006)) this.sgrMouse = final === 'h';
        return false;
      });
    }
    parser.registerCsiHandler({ intermediates: ' ', final: 'q' }, ([shape]) => {
      this.cursorShape = typeof shape === 'number' && shape <= 6 ? shape : 0;
      return false;
    });
    const reset = (): boolean => {
      this.cursorVisible = true;
      this.cursorShape = 0;
      return false;
    };
    parser.registerCsiHandler({ intermediates: '!', final: 'p' }, reset);
    parser.registerEscHandler({ final: 'c' }, () => {
      this.sgrMouse = false;
      this.folder = undefined;
      this.isFolderCurrent = false;
      this.keyboard.reset();
      return reset();
    });
  }

  private handleNotifications({ notify }: EmulatorEvents): void {
    const on = (
      protocol: Notification['protocol'],
      read: (data: string) => (string | undefined)[],
    ): unknown =>
      this.terminal.parser.registerOscHandler(protocol, (data) => {
        const [body, title = ''] = read(data.slice(0, 4 * MAX_TITLE_LENGTH));
        if (body) notify({ protocol, title, body });
        return true;
      });
    // OSC 9 that starts with a number is one of ConEmu's other commands, and not a notification.
    on(9, (data) => (/^\d+(;|$)/.test(data) ? [] : [data]));
    on(
      777,
      (data) =>
        data
          .match(/^notify;([^;]*);(.*)$/s)
          ?.slice(1)
          .reverse() ?? [],
    );
    on(99, (data) => {
      const [, keys = '', text = ''] = data.match(/^([^;]*);(.*)$/s) ?? [];
      if (/\bp=(?!title|body)/.test(keys)) return [];
      return [/\be=1/.test(keys) ? Buffer.from(text, 'base64').toString() : text];
    });
  }

  private handleCommands(events: EmulatorEvents): void {
    const { parser } = this.terminal;
    parser.registerOscHandler(7, (url) => {
      const path = Buffer.from(url.match(/^file:\/\/[^/]*(\/.{0,4096})$/)?.[1] ?? '').toString('latin1');
      if (!path) return true;
      this.folder = fromKey(
        path.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16))),
      );
      this.isFolderCurrent = true;
      return true;
    });
    // A program may set the clipboard, as vim and tmux do. A request to read it ("?") gets no answer.
    parser.registerOscHandler(52, (data) => {
      const base64 = data.match(/^\w*;([\w+/=]+)$/)?.[1];
      if (base64) events.copy(Buffer.from(base64, 'base64'));
      return true;
    });
    // Editors ask for the background to choose between their light and dark colours.
    for (const slot of [10, 11]) {
      parser.registerOscHandler(slot, (data) => {
        const colour = data === '?' && events.colours.get(slot);
        if (colour) events.reply(`\x1b]${slot};${colour}\x1b\\`);
        return true;
      });
    }
  }
}
