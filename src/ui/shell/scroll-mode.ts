import type { Terminal } from '@xterm/headless';
import { copyWithProgram } from '../../system/clipboard';
import type { Actions } from '../keys/bindings';
import { type DeckServices, Unavailable } from '../pane';
import type { MouseEvent } from '../screen/input';
import { MAX_CLIPBOARD_BYTES } from '../screen/screen';
import { movement } from '../widgets/cursor';
import { Filter } from '../widgets/filter';
import { Scrollback } from './scrollback';
import type { ShellSession } from './session';

/** The terminal's own settings decide whether it is taken. False if it is too long. */
export function offerToTerminal(deck: DeckServices, text: string | Buffer, done: string): boolean {
  const isSent = deck.screen.copy(text);
  if (isSent) deck.messages.say(done);
  else deck.messages.report(`copy: it is larger than ${MAX_CLIPBOARD_BYTES / 2 ** 20} MiB`);
  return isSent;
}

/** For what the user has asked to copy, and not for what a server offers. */
export function copyToClipboard(deck: DeckServices, text: string, done: string): void {
  if (offerToTerminal(deck, text, done)) copyWithProgram(Buffer.from(text), deck.environment.variables);
}

/** The keys and the mouse while one shell's scrollback is open. */
export class ScrollMode {
  readonly view: Scrollback;
  /** False if the mouse opened it. Then the user is only looking, and typing goes back to the shell. */
  takesKeys = false;
  readonly search = new Filter(
    () => undefined,
    () => this.deck.attempt(() => this.find(-1)),
  );
  readonly actions: { list: Actions<'list'>; scroll: Actions<'scroll'> };

  constructor(
    private readonly deck: DeckServices,
    readonly session: ShellSession,
    private readonly terminal: Terminal,
    private readonly leave: () => void,
  ) {
    const view = new Scrollback(terminal);
    this.view = view;
    this.actions = {
      list: movement(
        (by) => (Math.abs(by) === 1 ? view.move(0, by) : view.scroll(by)),
        () => terminal.rows,
      ),
      scroll: {
        search: () => {
          this.search.clear();
          this.search.start();
        },
        older: () => this.find(-1),
        newer: () => this.find(1),
        select: () => view.toggleSelection(),
        copy: () => this.copy(),
        left: () => view.move(-1, 0),
        right: () => view.move(1, 0),
        'next-word': () => view.moveByWord('next'),
        'word-end': () => view.moveByWord('end'),
        'previous-word': () => view.moveByWord('back'),
        'line-start': () => view.move(-terminal.cols, 0),
        'line-end': () => view.moveToLineEnd(),
        leave,
      },
    };
  }

  /** The position is within the shell's cells. Dragging selects, and letting go copies. */
  onMouse({ action, x, y }: MouseEvent): void {
    const { view } = this;
    if (action === 'up' || action === 'down') {
      view.scroll(action === 'up' ? -3 : 3);
      if (view.linesBack === 0 && !view.hasSelection) this.leave();
    } else if (action === 'release') {
      if (view.hasSelection) this.copy();
    } else if (action !== 'move') {
      if ((action === 'drag') !== view.hasSelection) view.toggleSelection();
      view.moveTo({ x, y: view.top + y });
    }
  }

  page(direction: -1 | 1): void {
    this.view.scroll(direction * this.terminal.rows);
    if (this.view.linesBack === 0) this.leave();
  }

  private copy(): void {
    const text = this.view.selectedText();
    copyToClipboard(this.deck, text, `Copied ${text.length} characters.`);
    this.leave();
  }

  private find(direction: -1 | 1): void {
    const { text } = this.search;
    if (!this.view.find(text, direction))
      throw new Unavailable(
        text
          ? `There is no ${direction < 0 ? 'earlier' : 'later'} "${text}".`
          : 'Search for something first.',
      );
  }
}
