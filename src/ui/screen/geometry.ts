// Positions and sizes in terminal cells, counted from 0 at the top left.

export interface Point {
  x: number;
  y: number;
}

export interface Size {
  width: number;
  height: number;
}

export type Rect = Point & Size;

export const contains = (rect: Rect, { x, y }: Point): boolean =>
  x >= rect.x && x < rect.x + rect.width && y >= rect.y && y < rect.y + rect.height;

export const SMALLEST_WINDOW = { columns: 40, rows: 10 };

export const isTooSmall = ({ columns, rows }: typeof SMALLEST_WINDOW): boolean =>
  columns < SMALLEST_WINDOW.columns || rows < SMALLEST_WINDOW.rows;
