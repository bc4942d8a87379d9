import type { Rect } from '../screen/geometry';
import type { Gap } from '../screen/layers';
import type { Focus, TerminalModes } from '../screen/screen';
import type { Emulator } from './emulator';
import { paintLine } from './paint';
import type { Scrollback } from './scrollback';

export function paintedRows(
  { terminal }: Emulator,
  origin: number,
  scrollback: Scrollback | undefined,
  gapAt: (row: number) => Gap | undefined,
): string[] {
  const buffer = terminal.buffer.active;
  const cell = buffer.getNullCell();
  const top = scrollback?.top ?? buffer.baseY;
  return Array.from({ length: terminal.rows }, (_, row) => {
    const isHighlighted = scrollback && ((x: number): boolean => scrollback.isHighlighted(x, top + row));
    return paintLine(buffer.getLine(top + row), cell, { terminal, origin, isHighlighted, gap: gapAt(row) });
  });
}

/** The real cursor and the real terminal's modes follow the focused shell. */
export function focusOf(
  { terminal, cursorVisible, cursorShape, keyboard }: Emulator,
  cells: Rect,
  scrollback: Scrollback | undefined,
): Focus {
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
    keyboardFlags: keyboard.flags,
    modifyOtherKeys: keyboard.modifyOtherKeys,
  };
  if (mouseTrackingMode !== 'none') modes.mouse = mouseTrackingMode === 'any' ? 'any' : 'drag';
  return {
    modes,
    cursor: cursorVisible
      ? { x: cells.x + Math.min(cursorX, cells.width - 1), y: cells.y + cursorY }
      : undefined,
  };
}
