import { Box, useIsScreenReaderEnabled } from 'ink';
import type { ReactNode } from 'react';
import type { Size } from '../screen/geometry';
import { Sized } from '../screen/regions';
import { type CursorModel, visibleRows } from './cursor';
import { type Row, styled } from './line';
import { RowView } from './text';

/**
 * The most rows of a list in screen-reader mode. There everything is in one column, so a long list would push
 * the rest off the screen.
 */
const SPOKEN_ROWS = 5;

export interface ItemProps {
  row: Row;
  width: number;
  isCurrent: boolean;
  /** In a list that is not focused, the current row gets an arrow but no highlight. */
  isFocused?: boolean;
}

export function ListItem({ row, width, isCurrent, isFocused = true }: ItemProps): ReactNode {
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
  /**
   * Returns one row for each index. All visible rows are built in one call, so that columns can be sized to
   * them.
   */
  rows(indexes: number[], width: number): Row[];
  isFocused?: boolean;
  /** Called after layout with the visible indexes, for work that is only worth doing for rows on screen. */
  onShown?(indexes: number[]): void;
  /** The size to assume until the list has been measured. See `Sized`. */
  guess?: Size;
  /** Drawn below the last row. */
  children?: ReactNode;
}

/** Draws the rows of a list that fit on screen around its cursor. */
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
          <ListItem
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
