// Makes one frame of Ink's output and the shells' cells, which are painted over it without React.
import { contains, type Point, type Rect } from './geometry';
import type { ClickTarget, Frame } from './screen';

/** Columns of a row, from `from` up to but without `to`. */
export interface Gap {
  from: number;
  to: number;
}

export interface Role {
  onClick?: ClickTarget['onClick'];
  /** Gives rows of text and colours. It is asked at each paint, and leaves out the columns that `gapAt` a row gives. */
  paint?(area: Rect, gapAt: (row: number) => Gap | undefined): string[];
  isCaret?: boolean;
  /** Nothing is painted over it, and a caret behind it does not count. */
  isDialog?: boolean;
}

export type Placed = Role & { area: Rect };

export function layer(inkRows: readonly string[], regions: readonly Placed[]): Omit<Frame, 'modes'> {
  const rows = [...inkRows];
  const dialog = regions.find(({ isDialog }) => isDialog)?.area;
  for (const { area, paint } of regions) {
    const gapAt = (row: number): Gap | undefined =>
      dialog && contains(dialog, { x: dialog.x, y: area.y + row })
        ? { from: dialog.x - area.x, to: dialog.x + dialog.width - area.x }
        : undefined;
    for (const [row, text] of (paint?.(area, gapAt) ?? []).slice(0, area.height).entries())
      rows[area.y + row] = `${rows[area.y + row] ?? ''}\x1b[${area.x + 1}G${text}`;
  }
  const caret = regions.findLast(({ isCaret, area }) => isCaret && (!dialog || contains(dialog, area)));
  return {
    rows,
    cursor: caret?.area,
    targets: regions.flatMap(({ area, onClick }) => (onClick ? { area, onClick } : [])),
  };
}

/**
 * For a screen reader, Ink gives lines with no layout. The last is the footer. The cursor, which a reader follows,
 * goes to the selected line or field, or else to the line after the tabs.
 */
export function linearFrame(
  lines: readonly string[],
  height: number,
  wrap: (line: string) => string[],
): { rows: string[]; cursor: Point } {
  const body = lines.slice(0, -1).flatMap(wrap);
  const selected = body.findLastIndex((line) => line.includes('(selected)'));
  const current = selected >= 0 ? selected : Math.min(1, body.length);
  const first = Math.max(0, current - height + 3);
  const rows = Array.from({ length: height - 1 }, (_, row) => body[first + row] ?? '');
  return { rows: [...rows, lines.at(-1) ?? ''], cursor: { x: 0, y: current - first } };
}
