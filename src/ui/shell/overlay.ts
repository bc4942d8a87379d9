import type { Overlay, Rect, Strip, TerminalModes } from '../screen/screen';
import type { Emulator } from './emulator';
import { paintLine } from './paint';
import type { Scrollback } from './scrollback';

/** A tile without its title row. */
export const cellsOf = (tile: Rect): Rect => ({ ...tile, y: tile.y + 1, height: tile.height - 1 });

/** A shell's rows, going round whatever a dialog covers. */
export function stripsOf(
  { terminal }: Emulator,
  cells: Rect,
  covered: Rect | undefined,
  scrollback: Scrollback | undefined,
): Strip[] {
  const buffer = terminal.buffer.active;
  const cell = buffer.getNullCell();
  const top = scrollback?.top ?? buffer.baseY;
  const strips: Strip[] = [];
  for (let row = 0; row < cells.height; row++) {
    const y = cells.y + row;
    const isCovered = covered && y >= covered.y && y < covered.y + covered.height;
    const gapStart = isCovered ? Math.min(cells.width, covered.x - cells.x) : cells.width;
    const gapEnd = isCovered ? Math.max(0, covered.x + covered.width - cells.x) : cells.width;
    const isHighlighted = scrollback && ((x: number): boolean => scrollback.isHighlighted(x, top + row));
    for (const [from, to] of [
      [0, gapStart],
      [gapEnd, cells.width],
    ] as const) {
      if (from < to)
        strips.push({
          x: cells.x + from,
          y,
          text: paintLine(buffer.getLine(top + row), cell, { from, to, origin: cells.x, isHighlighted }),
        });
    }
  }
  return strips;
}

/** The real cursor and the real terminal's modes follow the focused shell. */
export function focusOf(
  { terminal, cursorVisible, cursorShape }: Emulator,
  cells: Rect,
  scrollback: Scrollback | undefined,
): Omit<Overlay, 'strips'> {
  if (scrollback)
    return {
      modes: {},
      cursor: { x: cells.x + scrollback.cursor.x, y: cells.y + scrollback.cursor.y - scrollback.top },
    };
  const { applicationCursorKeysMode, applicationKeypadMode, sendFocusMode, mouseTrackingMode } =
    terminal.modes;
  const { cursorX, cursorY } = terminal.buffer.active;
  const modes: TerminalModes = {
    applicationCursor: applicationCursorKeysMode,
    applicationKeypad: applicationKeypadMode,
    focusEvents: sendFocusMode,
    cursorShape,
  };
  if (mouseTrackingMode !== 'none') modes.mouse = mouseTrackingMode === 'any' ? 'any' : 'drag';
  return {
    modes,
    cursor: cursorVisible
      ? { x: cells.x + Math.min(cursorX, cells.width - 1), y: cells.y + cursorY }
      : undefined,
  };
}

const FRAME_MILLISECONDS = 25;

/** Paints at once after a pause or a key, and at a steady rate in a flood. */
export class PaintScheduler {
  private last = 0;
  private timer: NodeJS.Timeout | undefined;
  private soon: NodeJS.Immediate | undefined;

  constructor(private readonly paint: () => void) {}

  /** The echo of a key must not wait for the next frame. */
  hurry(): void {
    this.last = 0;
  }

  /** `isMidUpdate` is a program's own request to hold the picture until it has finished drawing. */
  request(isMidUpdate: boolean): void {
    const wait = isMidUpdate ? 4 * FRAME_MILLISECONDS : this.last + FRAME_MILLISECONDS - performance.now();
    if (wait > 0) this.timer ??= setTimeout(this.run, wait);
    else this.soon ??= setImmediate(this.run);
  }

  private readonly run = (): void => {
    clearTimeout(this.timer);
    clearImmediate(this.soon);
    this.timer = this.soon = undefined;
    this.paint();
    this.last = performance.now();
  };
}
