// Boxes whose position on the screen matters outside Ink: for clicks, the terminal's cursor, or a shell's
// cells.
import { Box, type BoxProps, type DOMElement, measureElement } from 'ink';
import { createContext, type ReactNode, useLayoutEffect, useRef } from 'react';
import { useProvided } from '../widgets/context';
import type { Rect, Size } from './geometry';
import type { Role } from './layers';

export interface Regions {
  roles: Map<DOMElement, Role>;
  /**
   * A box turned out to have a different size than it was rendered for, so the tree must be rendered again
   * before painting.
   */
  isStale: boolean;
}

export const RegionsContext = createContext<Regions | undefined>(undefined);

export interface RegionProps extends BoxProps, Role {
  /** Called after each layout and before the paint. */
  onLayout?(area: Rect): void;
  children?: ReactNode;
}

export function Region({ onClick, paint, isCaret, isDialog, onLayout, ...box }: RegionProps): ReactNode {
  const { roles } = useProvided(RegionsContext);
  const ref = useRef<DOMElement>(null);
  useLayoutEffect(() => {
    const element = ref.current;
    if (!element) return undefined;
    roles.set(element, { onClick, paint, isCaret, isDialog });
    onLayout?.(measureElement(element));
    return () => {
      roles.delete(element);
    };
  });
  return <Box {...box} ref={ref} />;
}

export interface SizedProps extends Omit<RegionProps, 'children'> {
  /** The expected size. If it is right, the first frame takes one render instead of two. */
  guess?: Size;
  children(size: Size): ReactNode;
}

/**
 * Fills the remaining space, and tells its children its size. The size is in a ref and not in state, since
 * React would render a state change only in a later turn, after a frame with the old size had been painted.
 */
export function Sized({ children, onLayout, guess, ...box }: SizedProps): ReactNode {
  const regions = useProvided(RegionsContext);
  const size = useRef(guess);
  const measure = (area: Rect): void => {
    onLayout?.(area);
    regions.isStale ||= area.width !== size.current?.width || area.height !== size.current.height;
    size.current = area;
  };
  return (
    <Region flexGrow={1} flexBasis={0} flexDirection="column" {...box} onLayout={measure}>
      {size.current && children(size.current)}
    </Region>
  );
}
