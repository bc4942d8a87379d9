import type { ReactNode } from 'react';
import { type CursorModel, visibleRows } from './cursor';
import { type Line, listRow } from './line';
import { Lines } from './lines';

export interface ListProps {
  cursor: CursorModel;
  /** One line for each index. They are asked for together, so that columns can fit what is on screen. */
  rows(indexes: number[], width: number): Line[];
  /** Follows the last row. */
  after?: Line[];
  isFocused?: boolean;
  /** An effect, for work that is worth doing only for rows that are seen. */
  onShown?(indexes: number[]): void;
}

/** The part of a list that is round its cursor. */
export function List({ cursor, rows, after = [], isFocused = true, onShown }: ListProps): ReactNode {
  return (
    <Lines
      onLayout={({ height }) => {
        cursor.onResize(height - after.length);
        onShown?.(visibleRows(cursor, height));
      }}
      lines={({ width, height }) => {
        const indexes = visibleRows(cursor, height - after.length);
        const lines = rows(indexes, width - 1);
        return [
          ...lines.map((line, row) => listRow(line, width, indexes[row] === cursor.index, isFocused)),
          ...after,
        ];
      }}
    />
  );
}
