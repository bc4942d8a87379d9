import { contains, type Rect } from '../screen/geometry';
import { clamp } from '../widgets/cursor';

export type SplitDirection = 'left' | 'right' | 'up' | 'down';

/** A tiny step across a split's edge, to find its neighbour. The unit is the whole tab, as in `shares`. */
const NUDGE = 1e-6;

interface Split<T> {
  sideBySide: boolean;
  /** The first child's share of the space, from 0 to 1. */
  ratio: number;
  children: [SplitNode<T>, SplitNode<T>];
}

export type SplitNode<T> = { leaf: T } | Split<T>;

export const leavesOf = <T>(node: SplitNode<T>): T[] =>
  'leaf' in node ? [node.leaf] : node.children.flatMap(leavesOf);

/** Returns a tree of the same shape, with `change` applied to each leaf. */
export function mapTree<T, U>(node: SplitNode<T>, change: (leaf: T) => U): SplitNode<U> {
  if ('leaf' in node) return { leaf: change(node.leaf) };
  return { ...node, children: [mapTree(node.children[0], change), mapTree(node.children[1], change)] };
}

function replaceLeaves<T>(
  node: SplitNode<T>,
  change: (leaf: T) => SplitNode<T> | undefined,
): SplitNode<T> | undefined {
  if ('leaf' in node) return change(node.leaf);
  const [first, second] = node.children.map((child) => replaceLeaves(child, change));
  return first && second ? { ...node, children: [first, second] } : (first ?? second);
}

export const pruneTree = <T>(node: SplitNode<T>, keeps: (leaf: T) => boolean): SplitNode<T> | undefined =>
  replaceLeaves(node, (leaf) => (keeps(leaf) ? { leaf } : undefined));

function evenly<T>(nodes: SplitNode<T>[], sideBySide: boolean): SplitNode<T> {
  if (nodes.length === 1) return nodes[0] as SplitNode<T>;
  const half = Math.ceil(nodes.length / 2);
  const first = nodes.slice(0, half);
  const second = nodes.slice(half);
  return {
    sideBySide,
    ratio: half / nodes.length,
    children: [evenly(first, sideBySide), evenly(second, sideBySide)],
  };
}

/** Arranges the leaves in rows of equal height, `across` to a row. The last row may have fewer. */
export function grid<T>(leaves: T[], across: number): SplitNode<T> {
  const rowAt = (_: unknown, row: number): SplitNode<T> =>
    evenly(
      leaves.slice(row * across, (row + 1) * across).map((leaf) => ({ leaf })),
      true,
    );
  return evenly(Array.from({ length: Math.ceil(leaves.length / across) }, rowAt), false);
}

/** The shells of one tab, as a tree of splits. */
export class Splits<T> {
  isZoomed = false;
  /** True while what is typed goes to every shell in this tab. */
  isBroadcasting = false;
  /** The name that the user gave the tab, if any. */
  name: string | undefined;

  constructor(
    public focused: T,
    public root: SplitNode<T> = { leaf: focused },
  ) {}

  get leaves(): T[] {
    return leavesOf(this.root);
  }

  split(added: T, sideBySide: boolean): void {
    this.replace(this.focused, (node) => ({ sideBySide, ratio: 0.5, children: [node, { leaf: added }] }));
    this.focused = added;
    this.isZoomed = false;
  }

  /**
   * Removes a leaf. Returns false, and changes nothing, if it is the only one: the caller then closes the
   * tab.
   */
  remove(removed: T): boolean {
    const { leaves } = this;
    if (leaves.length === 1) return false;
    const index = leaves.indexOf(removed);
    if (this.focused === removed) this.focused = leaves[index === 0 ? 1 : index - 1] as T;
    this.replace(removed, () => undefined);
    this.isZoomed = false;
    this.isBroadcasting &&= leaves.length > 2;
    return true;
  }

  cycle(): void {
    const { leaves } = this;
    this.focused = leaves[(leaves.indexOf(this.focused) + 1) % leaves.length] as T;
  }

  focus(direction: SplitDirection): void {
    this.isZoomed = false;
    const { shares } = this;
    const { x, y, width, height } = shares.get(this.focused) as Rect;
    const beyond = {
      left: { x: x - NUDGE, y: y + NUDGE },
      right: { x: x + width + NUDGE, y: y + NUDGE },
      up: { x: x + NUDGE, y: y - NUDGE },
      down: { x: x + NUDGE, y: y + height + NUDGE },
    }[direction];
    this.focused = [...shares].find(([, rect]) => contains(rect, beyond))?.[0] ?? this.focused;
  }

  /** Moves the divider beside the focused shell. A positive `by` makes that shell larger. */
  resize(by: number, node = this.root): void {
    if ('leaf' in node) return;
    const index = node.children.findIndex((child) => 'leaf' in child && child.leaf === this.focused);
    if (index >= 0) node.ratio = clamp(node.ratio + (index === 0 ? by : -by), 0.1, 0.9);
    else for (const child of node.children) this.resize(by, child);
  }

  /**
   * The rectangle of each leaf in a tab that measures 1 by 1. Moving the focus uses these instead of screen
   * cells, because a key can arrive before the tab has been laid out.
   */
  get shares(): Map<T, Rect> {
    const shares = new Map<T, Rect>();
    const place = (node: SplitNode<T>, rect: Rect): void => {
      if ('leaf' in node) {
        shares.set(node.leaf, rect);
        return;
      }
      const [start, length] = node.sideBySide ? (['x', 'width'] as const) : (['y', 'height'] as const);
      const first = rect[length] * node.ratio;
      place(node.children[0], { ...rect, [length]: first });
      place(node.children[1], { ...rect, [start]: rect[start] + first, [length]: rect[length] - first });
    };
    place(this.root, { x: 0, y: 0, width: 1, height: 1 });
    return shares;
  }

  private replace(leaf: T, change: (node: SplitNode<T>) => SplitNode<T> | undefined): void {
    this.root =
      replaceLeaves(this.root, (each) => (each === leaf ? change({ leaf }) : { leaf: each })) ?? this.root;
  }
}
