import { createContext, type ReactNode, useContext } from 'react';
import { Painted } from '../screen/canvas';
import { clip, fit, type Line, lineWidth, styled, toAnsi } from './line';
import { makeTheme, type Theme } from './theme';

export const ThemeContext = createContext<Theme>(makeTheme({ accent: 'cyan' }, false));

export interface Area {
  width: number;
  height: number;
}

export function Lines({ lines, width }: { lines: Line[]; width: number }): ReactNode {
  const theme = useContext(ThemeContext);
  const rows = lines.map((line) => toAnsi(fit(line, width), theme));
  return <Painted width={width} height={lines.length} paint={() => rows} />;
}

/** A horizontal border with a label at either end. */
export function rule(
  left: Line,
  right: Line,
  width: number,
  isFocused: boolean,
  [first, last] = ['─', '─'],
): Line {
  const border = (text: string): Line[number] => styled(isFocused ? 'accent' : 'dim', text);
  const padded = (label: Line, room: number): Line =>
    lineWidth(label) > 0 && room > 3 ? [' ', ...clip(label, room - 2), ' '] : [];
  const end = padded(right, width - 4 - Math.min(lineWidth(left), width >> 1));
  const start = padded(left, width - 2 - lineWidth(end));
  return [
    border(first),
    ...start,
    border('─'.repeat(Math.max(0, width - 2 - lineWidth(start) - lineWidth(end)))),
    ...end,
    border(last),
  ];
}

export interface PanelProps extends Area {
  title: Line;
  /** At the right of the top border. */
  note?: Line;
  /** At the left and right of the bottom border. */
  status?: Line;
  count?: Line;
  isFocused?: boolean;
  lines: Line[];
}

export function Panel({
  title,
  note = [],
  status = [],
  count = [],
  width,
  height,
  isFocused = false,
  lines,
}: PanelProps): ReactNode {
  const side = styled(isFocused ? 'accent' : 'dim', '│');
  const rows = Array.from({ length: Math.max(0, height - 2) }, (_, index) => [
    side,
    ...fit(lines[index] ?? [], width - 2),
    side,
  ]);
  return (
    <Lines
      width={width}
      lines={[
        rule(title, note, width, isFocused, ['╭', '╮']),
        ...rows,
        rule(status, count, width, isFocused, ['╰', '╯']),
      ]}
    />
  );
}

export const indented = (lines: Line[]): Line[] => lines.map((line) => [' ', ...line]);

/** What an empty pane shows: a sentence, and the keys that get things going. */
export function invitation(sentence: Line[], keys: [key: string, what: string][]): Line[] {
  const keyWidth = Math.max(...keys.map(([key]) => key.length));
  return [
    [],
    ...sentence,
    [],
    ...keys.map(([key, what]) => [styled('title', key.padEnd(keyWidth)), `  ${what}`]),
  ].map((line) => ['  ', ...line]);
}
