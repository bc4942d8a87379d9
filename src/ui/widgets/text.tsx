import { isDeepStrictEqual } from 'node:util';
import { Box, type BoxProps, Text, useIsScreenReaderEnabled } from 'ink';
import { memo, type ReactNode } from 'react';
import { Region } from '../screen/regions';
import { useTheme } from './context';
import { type Cell, isCell, lineWidth, plainText, type Row, type StyledText, styleOf, textOf } from './line';
import type { Style, TextStyle, Theme } from './theme';

function lookOf(style: Style | TextStyle, { looks, hasColour }: Theme): TextStyle {
  if (typeof style === 'string') return looks[style];
  return hasColour ? style : { ...style, color: undefined, backgroundColor: undefined };
}

/** Must be rendered inside an Ink `Text`. */
function Spans({ line }: { line: StyledText }): ReactNode {
  const theme = useTheme();
  return line.map((span, index) => {
    const text = textOf(span);
    const style = styleOf(span);
    if (!style || text === '') return text;
    return (
      <Text key={index} {...lookOf(style, theme)}>
        {text}
      </Text>
    );
  });
}

/**
 * Converts a row of spans and cells to cells, by wrapping each run of spans in a cell of fixed width. If that
 * would leave no cell that can shrink, the last run gets no fixed width, so that the row can still be
 * truncated.
 */
function cellsOf(row: Row): Cell[] {
  const cells: Cell[] = [];
  let spans: StyledText = [];
  const endSpans = (): void => {
    if (spans.length > 0) cells.push({ line: spans, width: lineWidth(spans) });
    spans = [];
  };
  for (const part of row) {
    if (isCell(part)) {
      endSpans();
      cells.push(part);
    } else {
      spans.push(part);
    }
  }
  if (cells.some(({ width }) => width === undefined)) endSpans();
  return spans.length > 0 ? [...cells, { line: spans }] : cells;
}

function sizeOf({ width, fills, givesWayFirst }: Cell): BoxProps {
  if (fills) return { flexGrow: 1, flexBasis: 0 };
  return width === undefined ? { flexShrink: givesWayFirst ? 10_000 : 1 } : { width, flexShrink: 0 };
}

function CellView({ cell, isInverse }: { cell: Cell; isInverse: boolean }): ReactNode {
  const { line, width, cut = 'end', isCaret } = cell;
  const size = sizeOf(cell);
  const plain = plainText(line);
  const text = (isInverse || isCaret || width === undefined || plain.trim() !== '') && (
    <Text wrap={`truncate-${cut}`} inverse={isInverse}>
      {isInverse ? plain : <Spans line={line} />}
    </Text>
  );
  if (!isCaret) return <Box {...size}>{text}</Box>;
  return (
    <Region {...size} isCaret>
      {text}
    </Region>
  );
}

export interface RowProps {
  row: Row;
  /** If set, the row is drawn in reverse video, as a bar of this width. */
  barWidth?: number;
}

/**
 * One row, truncated to the width available. Memoised, since most rows are the same from one frame to the
 * next.
 */
export const RowView = memo(function RowView({ row, barWidth }: RowProps): ReactNode {
  if (useIsScreenReaderEnabled()) {
    const words = cellsOf(row).map(({ line }) => plainText(line));
    const hasCaret = row.some((part) => isCell(part) && part.isCaret);
    return (
      <Box aria-state={{ selected: hasCaret }}>
        <Text>{words.join(' ').replace(/\s+/g, ' ').trim()}</Text>
      </Box>
    );
  }
  return (
    <Box height={1} flexShrink={0}>
      {barWidth !== undefined && (
        <Box position="absolute">
          <Text inverse>{' '.repeat(barWidth)}</Text>
        </Box>
      )}
      {cellsOf(row).map((cell, index) => (
        <CellView key={index} cell={cell} isInverse={barWidth !== undefined} />
      ))}
    </Box>
  );
}, isDeepStrictEqual);

/**
 * `first` is the index of the first row in the whole scrolling text. It keeps React's keys stable, so that
 * rows which only move are not rendered again.
 */
export function Rows({ rows, first = 0 }: { rows: readonly Row[]; first?: number }): ReactNode {
  return rows.map((row, index) => <RowView key={first + index} row={row} />);
}

/** Text that wraps. */
export function Paragraph({ line }: { line: StyledText }): ReactNode {
  return (
    <Box flexShrink={0} minHeight={1}>
      <Text>
        <Spans line={line} />
      </Text>
    </Box>
  );
}

export function Paragraphs({ lines }: { lines: readonly StyledText[] }): ReactNode {
  return lines.map((line, index) => <Paragraph key={index} line={line} />);
}

export interface FactsProps {
  facts: readonly (readonly [label: string, value: StyledText])[];
  labelWidth: number;
}

/** Labels in a column, each with a value that wraps beside it. */
export function Facts({ facts, labelWidth }: FactsProps): ReactNode {
  return facts.map(([label, value], index) => (
    <Box key={index} flexShrink={0}>
      <Box width={labelWidth} paddingRight={1} flexShrink={0}>
        <Text dimColor wrap="truncate">
          {textOf(label)}
        </Text>
      </Box>
      <Box flexGrow={1} flexBasis={0}>
        <Text>
          <Spans line={value} />
        </Text>
      </Box>
    </Box>
  ));
}
