import type { MouseEvent } from '../screen/events';
import { contains, type Rect } from '../screen/geometry';
import { clamp } from '../widgets/cursor';
import { encodeMouse } from './encode';
import type { ScrollMode } from './scroll-mode';
import type { ShellSession } from './session';
import type { ShellTab, Workspace } from './workspace';

const MULTI_CLICK_MILLISECONDS = 400;

export interface Scrolling {
  readonly scrolling: ScrollMode | undefined;
  startScrolling(session: ShellSession): ScrollMode;
  stopScrolling(): void;
}

const withTitle = (cells: Rect): Rect => ({ ...cells, y: cells.y - 1, height: cells.height + 1 });

/**
 * Handles the mouse over the shells. Events go to the remote program if it asked for them, and otherwise
 * scroll and select.
 */
export class ShellMouse {
  /** Where the button last went down, for a drag or another click that may follow. */
  private pressed: { event: MouseEvent; at: number; clicks: number } | undefined;

  constructor(
    private readonly workspace: Workspace,
    private readonly pane: Scrolling,
  ) {}

  /** The result is as for `Pane.capture`. */
  handle(event: MouseEvent, tab: ShellTab): boolean | 'passed' {
    const { pane } = this;
    const { visible } = this.workspace;
    const under = [...visible].find(
      ([each, cells]) => tab.leaves.includes(each) && contains(withTitle(cells), event),
    )?.[0];
    const isGesture = event.action === 'drag' || event.action === 'release' || event.action === 'move';
    if (!isGesture && !under) return false;
    if (!isGesture && under && under !== tab.focused) {
      pane.stopScrolling();
      tab.focused = under;
      return true;
    }
    const session = tab.focused;
    const cells = visible.get(session);
    if (!cells || !session.emulator) return 'passed';
    const inCells = {
      ...event,
      x: clamp(event.x - cells.x, 0, cells.width - 1),
      y: clamp(event.y - cells.y, 0, cells.height - 1),
    };
    const bytes = !pane.scrolling && session.state.kind === 'live' && encodeMouse(inCells, session.emulator);
    if (bytes) session.send(bytes);
    return bytes ? 'passed' : this.select(inCells, session);
  }

  private select(event: MouseEvent, session: ShellSession): true | 'passed' {
    const { pane } = this;
    if (event.action === 'press') this.press(event);
    const { event: start, clicks = 1 } = this.pressed ?? {};
    const isMultiClick = event.action === 'press' && clicks > 1;
    if (!(pane.scrolling || isMultiClick || event.action === 'up' || (event.action === 'drag' && start)))
      return 'passed';
    if (!pane.scrolling && event.action === 'drag' && start) pane.startScrolling(session).onMouse(start);
    const scrolling = pane.scrolling ?? pane.startScrolling(session);
    scrolling.onMouse(event);
    if (isMultiClick) scrolling.view.selectAround(clicks === 2 ? 'word' : 'line');
    return true;
  }

  private press(event: MouseEvent): void {
    const { pressed } = this;
    const at = performance.now();
    const isAgain =
      pressed &&
      at - pressed.at < MULTI_CLICK_MILLISECONDS &&
      pressed.event.x === event.x &&
      pressed.event.y === event.y;
    this.pressed = { event, at, clicks: isAgain ? (pressed.clicks % 3) + 1 : 1 };
  }
}
