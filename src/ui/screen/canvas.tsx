// The row painter. Ink lays the deck out, and the rows of text are put in place here. Ink's own text output goes
// over every cell of every frame, at some 30 ms a frame at 200×50, and keeps each string that it has ever measured.
import { Box, type BoxProps, type DOMElement } from 'ink';
import { type ReactNode, useLayoutEffect, useRef } from 'react';
import type { Rect } from './geometry';
import type { ClickTarget, Frame } from './screen';

export interface PaintedProps extends BoxProps {
  /** Gives the rows, as text and colours. It is asked at each paint, so they can change without React or Ink. */
  paint?(area: Rect): string[];
  /** An effect, which runs after each layout and before the paint. */
  onLayout?(area: Rect): void;
  onClick?: ClickTarget['onClick'];
  children?: ReactNode;
}

const painted = new WeakMap<DOMElement, Pick<PaintedProps, 'paint' | 'onClick'>>();

/**
 * Yoga rounds a size by its edges on the screen and a position by its place in its parent, which can leave a cell
 * between two boxes. So here each box starts where the one before it ends, and room is made with padding or spacers.
 */
function childAreas(parent: DOMElement, origin: Rect): Map<DOMElement, Rect> {
  const areas = new Map<DOMElement, Rect>();
  let before: Rect | undefined;
  for (const child of parent.childNodes) {
    if (child.nodeName === '#text' || !child.yogaNode) continue;
    const { left, top, width, height } = child.yogaNode.getComputedLayout();
    const area = { x: origin.x + left, y: origin.y + top, width, height };
    areas.set(child, area);
    if (child.style.position === 'absolute') continue;
    if (before && parent.style.flexDirection === 'column') area.y = before.y + before.height;
    else if (before) area.x = before.x + before.width;
    before = area;
  }
  return areas;
}

const NOWHERE: Rect = { x: 0, y: 0, width: 0, height: 0 };

function areaOf(element: DOMElement): Rect {
  const parent = element.parentNode;
  return (parent && childAreas(parent, areaOf(parent)).get(element)) ?? NOWHERE;
}

export function Painted({ paint, onLayout, onClick, ...box }: PaintedProps): ReactNode {
  const ref = useRef<DOMElement>(null);
  useLayoutEffect(() => {
    if (!ref.current) return;
    painted.set(ref.current, { paint, onClick });
    onLayout?.(areaOf(ref.current));
  });
  return <Box flexShrink={0} {...box} ref={ref} />;
}

/** A box that comes later in the tree is drawn over those before it. */
export function compose(root: DOMElement | null): Pick<Frame, 'rows' | 'targets'> {
  const rows: string[] = [];
  const targets: ClickTarget[] = [];
  const visit = (area: Rect, element: DOMElement): void => {
    const { paint, onClick } = painted.get(element) ?? {};
    if (onClick) targets.push({ area, onClick });
    for (const [row, text] of (paint?.(area) ?? []).slice(0, area.height).entries())
      rows[area.y + row] = `${rows[area.y + row] ?? ''}\x1b[${area.x + 1}G${text}`;
    childAreas(element, area).forEach(visit);
  };
  if (root) visit(NOWHERE, root);
  return { rows, targets };
}
