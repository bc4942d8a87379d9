import type { Terminal } from '@xterm/headless';
import { copyToClipboard } from '../clipboard';
import type { Actions } from '../keys/bindings';
import { Unavailable } from '../pane';
import type { MouseEvent } from '../screen/events';
import { movement } from '../widgets/cursor';
import { ListFilter } from '../widgets/filter';
import { Scrollback } from './scrollback';
import type { ShellServices } from './services';
import type { ShellSession } from './session';

/** Handles the keys and the mouse while one shell's scrollback is open. */
export class ScrollMode {
  readonly view: Scrollback;
  /** False if the mouse opened the scrollback. Typing then returns to the shell. */
  takesKeys = false;
  readonly search = new ListFilter(
    () => undefined,
    () => this.deck.attempt(() => this.find(-1)),
  );
  readonly actions: { list: Actions<'list'>; scroll: Actions<'scroll'> };

  constructor(
    private readonly deck: ShellServices,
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

  /** The position is relative to the shell's cells. Dragging selects, and releasing copies. */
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
