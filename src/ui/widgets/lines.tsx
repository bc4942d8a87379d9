import type { ReactNode } from 'react';
import { Painted, type PaintedProps } from '../screen/canvas';
import type { Size } from '../screen/geometry';
import { useDeckContext } from './context';
import { fit, type Line, toAnsi } from './line';

/** Content that may depend on the room that the layout gives it. */
export type Sized<T> = T | ((size: Size) => T);

export const atSize = <T extends unknown[]>(content: Sized<T>, size: Size): T =>
  typeof content === 'function' ? content(size) : content;

export interface LinesProps extends Omit<PaintedProps, 'paint'> {
  lines: Sized<Line[]>;
}

/** Text. A list of lines is as tall as it is long, and a function takes the room that is left. */
export function Lines({ lines, ...box }: LinesProps): ReactNode {
  const { theme } = useDeckContext();
  // A shell's output is painted without a render, and the rows round it are then not made again.
  let rows: string[] | undefined;
  const paint = (size: Size): string[] => {
    rows ??= atSize(lines, size).map((line) => toAnsi(fit(line, size.width), theme));
    return rows;
  };
  const size = Array.isArray(lines) ? { height: lines.length } : { flexGrow: 1 };
  return <Painted {...size} {...box} paint={paint} />;
}

/** One line, which is told its width. */
export function Row({ line, ...box }: Omit<LinesProps, 'lines'> & { line(width: number): Line }): ReactNode {
  return <Lines height={1} flexGrow={0} {...box} lines={({ width }) => [line(width)]} />;
}
