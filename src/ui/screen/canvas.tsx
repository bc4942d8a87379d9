// Ink lays the deck out, and the rows of text are put in place here. Ink's own text output goes over every
// cell of every frame, at some 30 ms a frame at 200×50, and keeps each string that it has ever measured.
import { Box, type BoxProps, type DOMElement } from 'ink';
import type { ReactNode } from 'react';

/** Gives a box's rows, each a full-width run of text and colours. `left` is the screen column that they start in. */
export type Painter = (left: number) => string[];

const painters = new WeakMap<DOMElement, Painter>();

/** A box whose content is asked for at each paint, so it can change without React or Ink being involved. */
export function Painted({ paint, ...layout }: BoxProps & { paint: Painter }): ReactNode {
  return <Box flexShrink={0} {...layout} ref={(element) => void (element && painters.set(element, paint))} />;
}

/** The rows of the screen. A box that comes later in the tree is drawn over those before it. */
export function compose(root: DOMElement | null): string[] {
  const rows: string[] = [];
  const visit = (element: DOMElement, parentLeft: number, parentTop: number): void => {
    const left = parentLeft + (element.yogaNode?.getComputedLeft() ?? 0);
    const top = parentTop + (element.yogaNode?.getComputedTop() ?? 0);
    for (const [row, text] of (painters.get(element)?.(left) ?? []).entries()) {
      rows[top + row] = `${rows[top + row] ?? ''}\x1b[${left + 1}G${text}`;
    }
    for (const child of element.childNodes) if (child.nodeName !== '#text') visit(child, left, top);
  };
  if (root) visit(root, 0, 0);
  return rows;
}
