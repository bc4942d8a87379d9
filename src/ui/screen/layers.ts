// Combines Ink's output and the shells' cells into one frame. The cells are painted over Ink's rows without
// involving React.
import { contains, type Point, type Rect } from './geometry';
import type { ClickTarget, Frame } from './screen';

/** The columns of a row that a dialog covers, from `from` up to but not including `to`. */
export interface Gap {
  from: number;
  to: number;
}

export interface Role {
  onClick?: ClickTarget['onClick'];
  /**
   * Returns rows of text and colours to draw over the area. It is called at each paint, and must skip the
   * columns that `gapAt` returns for a row.
   */
  paint?(area: Rect, gapAt: (row: number) => Gap | undefined): string[];
  isCaret?: boolean;
  /** Nothing is painted over this region, and a caret behind it is ignored. */
  isDialog?: boolean;
}

export type PlacedRegion = Role & { area: Rect };

export function layer(inkRows: readonly string[], regions: readonly PlacedRegion[]): Omit<Frame, 'modes'> {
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
 * The frame for a screen reader, for which Ink gives plain lines with no layout. The last line is the footer.
 * A screen reader follows the cursor, so the cursor is put on the selected line or field, or else on the line
 * after the tabs.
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
