import { contains, type Rect } from '../screen/geometry';
import { clamp } from '../widgets/cursor';

export type Direction = 'left' | 'right' | 'up' | 'down';

/** Less than any cell, in a tab of size 1. */
const NUDGE = 1e-6;

interface Split<T> {
  sideBySide: boolean;
  /** The first child's share. */
  ratio: number;
  children: [SplitNode<T>, SplitNode<T>];
}

export type SplitNode<T> = { leaf: T } | Split<T>;

export const leavesOf = <T>(node: SplitNode<T>): T[] =>
  'leaf' in node ? [node.leaf] : node.children.flatMap(leavesOf);

/** The same tree, with something else at each leaf. */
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
  const [first, second] = [nodes.slice(0, half), nodes.slice(half)];
  return {
    sideBySide,
    ratio: half / nodes.length,
    children: [evenly(first, sideBySide), evenly(second, sideBySide)],
  };
}

/** Rows of equal height, each with that many leaves but the last. */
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
  /** What is typed goes to every shell here. */
  isBroadcasting = false;
  /** As the user has set it. */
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

  /** False if it was the last one, and the tab is now to go. */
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

  focus(direction: Direction): void {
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

  /** Moves the nearest divider, to give the focused shell more or less. */
  resize(by: number, node = this.root): void {
    if ('leaf' in node) return;
    const index = node.children.findIndex((child) => 'leaf' in child && child.leaf === this.focused);
    if (index >= 0) node.ratio = clamp(node.ratio + (index === 0 ? by : -by), 0.1, 0.9);
    else for (const child of node.children) this.resize(by, child);
  }

  /** Where each leaf is in a tab of size 1. Keys go by this, since they may come before the layout. */
  get shares(): Map<T, Rect> {
    const shares = new Map<T, Rect>();
    const place = (node: SplitNode<T>, rect: Rect): void => {
      if ('leaf' in node) return void shares.set(node.leaf, rect);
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
