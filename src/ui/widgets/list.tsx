import { Box, useIsScreenReaderEnabled } from 'ink';
import type { ReactNode } from 'react';
import type { Size } from '../screen/geometry';
import { Sized } from '../screen/regions';
import { type CursorModel, visibleRows } from './cursor';
import { type Row, styled } from './line';
import { RowView } from './text';

/** A screen reader's lines follow each other, so a long list would push all else off the screen. */
const SPOKEN_ROWS = 5;

export interface ItemProps {
  row: Row;
  width: number;
  isCurrent: boolean;
  /** Without the focus, the cursor's row only gets a mark. */
  isFocused?: boolean;
}

export function Item({ row, width, isCurrent, isFocused = true }: ItemProps): ReactNode {
  const isSelected = isCurrent && isFocused;
  if (useIsScreenReaderEnabled()) {
    return (
      <Box aria-state={{ selected: isSelected }}>
        <RowView row={row} />
      </Box>
    );
  }
  return (
    <RowView
      row={[isCurrent ? styled('accent', '▸') : ' ', ...row]}
      barWidth={isSelected ? width : undefined}
    />
  );
}

export interface ListProps {
  cursor: CursorModel;
  /** One row for each index. They are asked for together, so that columns can fit what is on screen. */
  rows(indexes: number[], width: number): Row[];
  isFocused?: boolean;
  /** An effect, for work that is worth doing only for rows that are seen. */
  onShown?(indexes: number[]): void;
  /** As for `Sized`. */
  guess?: Size;
  /** Follows the last row. */
  children?: ReactNode;
}

/** The part of a list that is round its cursor. */
export function List({ cursor, rows, isFocused, onShown, guess, children }: ListProps): ReactNode {
  const mostRows = useIsScreenReaderEnabled() ? SPOKEN_ROWS : Number.POSITIVE_INFINITY;
  const onLayout = ({ height }: { height: number }): void => {
    cursor.onResize(Math.min(height, mostRows));
    onShown?.(visibleRows(cursor, height));
  };
  return (
    <Sized onLayout={onLayout} guess={guess}>
      {({ width, height }) => {
        const indexes = visibleRows(cursor, Math.min(height, mostRows));
        const items = rows(indexes, width - 1).map((row, at) => (
          <Item
            key={indexes[at]}
            row={row}
            width={width}
            isCurrent={indexes[at] === cursor.index}
            isFocused={isFocused}
          />
        ));
        return (
          <>
            {items}
            {children}
          </>
        );
      }}
    </Sized>
  );
}
