// Where the parts of the deck are, for the view that draws them and the mouse that points at them.
import type { TerminalSize } from '../ssh/channels/channel';
import type { Dialog } from './dialogs/dialog';
import type { Messages } from './messages';
import { TABS, type Tab } from './pane';
import type { Rect } from './screen/screen';
import { dim, type Line, styled, wrap } from './widgets/line';

export const MIN_SIZE: TerminalSize = { columns: 40, rows: 10 };
const MAX_ERROR_LINES = 6;

export const tabLabel = (tab: Tab): string =>
  ` ${TABS.indexOf(tab) + 1} ${tab.charAt(0).toUpperCase()}${tab.slice(1)} `;

export function tabAt(x: number): Tab | undefined {
  let right = 0;
  return TABS.find((tab) => {
    right += tabLabel(tab).length;
    return x < right;
  });
}

export function errorLines({ columns, rows }: TerminalSize, { error }: Messages): Line[] {
  if (!error) return [];
  const more = error.earlier > 0 ? ` (and ${error.earlier} before it: see "messages" in the palette)` : '';
  return wrap(error.text + more, columns - 4)
    .slice(0, Math.min(MAX_ERROR_LINES, rows - 7))
    .map((text, index) => [index === 0 ? styled('bad', ' ✗ ') : dim('   '), styled('bad', text)]);
}

/** Between the header and the error lines. */
export function bodyArea(size: TerminalSize, messages: Messages): Rect {
  return { x: 0, y: 1, width: size.columns, height: size.rows - 2 - errorLines(size, messages).length };
}

export function placeDialog(
  dialog: Dialog<unknown>,
  { columns, rows }: TerminalSize,
): Rect & { lines: Line[] } {
  // A margin of one column would show only the edge of what is behind it.
  const width = dialog.width > columns - 4 ? columns : dialog.width;
  const lines = dialog.lines(width - 4, rows - 4);
  const height = lines.length + 2;
  return {
    x: (columns - width) >> 1,
    y: Math.max(1, Math.floor((rows - height) / 2.5)),
    width,
    height,
    lines,
  };
}
