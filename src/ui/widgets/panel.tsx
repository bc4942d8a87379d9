import { Box, type BoxProps, useIsScreenReaderEnabled } from 'ink';
import type { ReactNode } from 'react';
import { Region, type RegionProps } from '../screen/regions';
import { useTheme } from './context';
import { column, type Hint, isCell, lineWidth, type Row, type StyledText, shrinking, styled } from './line';
import { Paragraph, RowView } from './text';

const MIN_LABEL_COLUMNS = 16;

function Label({ row, ...box }: BoxProps & { row: Row }): ReactNode {
  const parts = row.some(isCell) ? row : [shrinking(row as StyledText)];
  if (lineWidth(row) === 0) return <Box />;
  return (
    <Box {...box} flexDirection="column" backgroundColor="default">
      <RowView row={[' ', ...parts, ' ']} />
    </Box>
  );
}

export interface BorderLabelsProps {
  edge: 'top' | 'bottom';
  left: Row;
  right: Row;
}

/** Labels drawn over a box's border. When both do not fit, the left one is truncated first. */
export function BorderLabels({ edge, left, right }: BorderLabelsProps): ReactNode {
  if (lineWidth(left) + lineWidth(right) === 0) return null;
  return (
    <Box position="absolute" left={0} right={0} {...{ [edge]: -1 }} justifyContent="space-between">
      <Label row={left} flexShrink={10_000} minWidth={Math.min(lineWidth(left) + 2, MIN_LABEL_COLUMNS)} />
      <Label row={right} />
    </Box>
  );
}

export function useBorder(isFocused: boolean): BoxProps {
  const { looks } = useTheme();
  return {
    borderStyle: 'round',
    borderColor: isFocused ? looks.accent.color : undefined,
    borderDimColor: !isFocused,
  };
}

export interface PanelProps extends Omit<RegionProps, 'onClick'> {
  title?: Row;
  /** Drawn at the right of the top border. */
  note?: Row;
  /** `status` is drawn at the left of the bottom border, and `count` at its right. */
  status?: Row;
  count?: Row;
  isFocused?: boolean;
  /** `row` counts from 0 at the first row inside the border. */
  onClick?(row: number): unknown;
}

/** A column of children inside a labelled border. */
export function Panel(props: PanelProps): ReactNode {
  const {
    title = [],
    note = [],
    status = [],
    count = [],
    isFocused = false,
    onClick,
    children,
    ...box
  } = props;
  return (
    <Region
      flexDirection="column"
      flexShrink={0}
      {...useBorder(isFocused)}
      {...box}
      onClick={onClick && (({ y }) => onClick(y - 1))}
    >
      <BorderLabels edge="top" left={title} right={note} />
      {children}
      <BorderLabels edge="bottom" left={status} right={count} />
    </Region>
  );
}

/** A box for a panel's text that cuts off whatever does not fit. */
export function Clipped(props: BoxProps & { children: ReactNode }): ReactNode {
  return <Box flexDirection="column" flexGrow={1} flexBasis={0} paddingX={1} overflowY="hidden" {...props} />;
}

/** What an empty pane shows: a sentence, and the keys to get started with. */
export function EmptyState({ text, keys }: { text: string; keys: readonly Hint[] }): ReactNode {
  const keyWidth = Math.max(...keys.map(([key]) => key.length)) + 2;
  const gap = useIsScreenReaderEnabled() ? 0 : 1;
  return (
    <Clipped paddingX={2} paddingTop={gap}>
      <Paragraph line={[text]} />
      <Box height={gap} flexShrink={0} />
      {keys.map(([key, what]) => (
        <RowView key={what} row={[column([styled('title', key)], keyWidth), what]} />
      ))}
    </Clipped>
  );
}
