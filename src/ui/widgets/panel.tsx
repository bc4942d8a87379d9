import type { BoxProps } from 'ink';
import type { ReactNode } from 'react';
import { Painted } from '../screen/canvas';
import type { Rect } from '../screen/geometry';
import { useDeckContext } from './context';
import { type Line, paragraph, rule, styled, toAnsi } from './line';
import { atSize, Lines, type Sized } from './lines';

export interface PanelProps extends BoxProps {
  title?: Sized<Line>;
  /** At the right of the top border. */
  note?: Sized<Line>;
  /** At the left and right of the bottom border. */
  status?: Sized<Line>;
  count?: Sized<Line>;
  isFocused?: boolean;
  /** The first row within the border is 0. */
  onClick?(row: number): unknown;
  children?: ReactNode;
}

/** A border with labels, round a column of children. */
export function Panel({
  title = [],
  note = [],
  status = [],
  count = [],
  isFocused = false,
  onClick,
  ...box
}: PanelProps): ReactNode {
  const { theme } = useDeckContext();
  const paint = (area: Rect): string[] => {
    const { x, width, height } = area;
    const border = (left: Sized<Line>, right: Sized<Line>, corners: [string, string]): string =>
      toAnsi(rule(atSize(left, area), atSize(right, area), width, isFocused, corners), theme);
    const side = toAnsi([styled(isFocused ? 'accent' : 'dim', '│')], theme);
    const sides = Array<string>(Math.max(0, height - 2)).fill(`${side}\x1b[${x + width}G${side}`);
    return [border(title, note, ['╭', '╮']), ...sides, border(status, count, ['╰', '╯'])];
  };
  return (
    <Painted
      flexDirection="column"
      padding={1}
      {...box}
      paint={paint}
      onClick={onClick && (({ y }) => onClick(y - 1))}
    />
  );
}

export interface EmptyStateProps {
  text: string;
  keys: readonly (readonly [key: string, what: string])[];
}

/** What an empty pane shows: a sentence, and the keys that get things going. */
export function EmptyState({ text, keys }: EmptyStateProps): ReactNode {
  const keyWidth = Math.max(...keys.map(([key]) => key.length));
  const hints = keys.map(([key, what]): Line => [styled('title', key.padEnd(keyWidth)), `  ${what}`]);
  return (
    <Lines
      lines={({ width }) => [[], ...paragraph(text, width - 4), [], ...hints].map((line) => ['  ', ...line])}
    />
  );
}
