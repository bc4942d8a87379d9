import { contains, type Rect } from '../screen/screen';
import { clamp } from '../widgets/cursor';

export type Direction = 'left' | 'right' | 'up' | 'down';

/** A tile's first row is its title. */
export const MIN_TILE = { width: 12, height: 3 };

interface Split<T> {
  sideBySide: boolean;
  /** The first child's share. */
  ratio: number;
  children: [Node<T>, Node<T>];
}

type Node<T> = { leaf: T } | Split<T>;

export interface Tiling<T> {
  tiles: Map<T, Rect>;
  dividers: Rect[];
}

/** The shells of one tab, as a tree of splits. */
export class Splits<T> {
  isZoomed = false;
  /** What is typed goes to every shell here. */
  isBroadcasting = false;
  private root: Node<T>;

  constructor(public focused: T) {
    this.root = { leaf: focused };
  }

  get leaves(): T[] {
    const collect = (node: Node<T>): T[] => ('leaf' in node ? [node.leaf] : node.children.flatMap(collect));
    return collect(this.root);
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

  focus(direction: Direction, area: Rect): void {
    this.isZoomed = false;
    const { tiles } = this.tile(area);
    const { x, y, width, height } = tiles.get(this.focused) as Rect;
    const beyond = {
      left: { x: x - 2, y },
      right: { x: x + width + 1, y },
      up: { x, y: y - 1 },
      down: { x, y: y + height },
    }[direction];
    this.focused = [...tiles].find(([, rect]) => contains(rect, beyond))?.[0] ?? this.focused;
  }

  /** Moves the nearest divider, to give the focused shell more or less. */
  resize(by: number, node = this.root): void {
    if ('leaf' in node) return;
    const index = node.children.findIndex((child) => 'leaf' in child && child.leaf === this.focused);
    if (index >= 0) node.ratio = clamp(node.ratio + (index === 0 ? by : -by), 0.1, 0.9);
    else for (const child of node.children) this.resize(by, child);
  }

  tile(area: Rect): Tiling<T> {
    const tiling: Tiling<T> = { tiles: new Map(), dividers: [] };
    const place = (node: Node<T>, rect: Rect): void => {
      if ('leaf' in node) {
        tiling.tiles.set(node.leaf, rect);
      } else if (node.sideBySide) {
        const width = Math.round((rect.width - 1) * node.ratio);
        tiling.dividers.push({ ...rect, x: rect.x + width, width: 1 });
        place(node.children[0], { ...rect, width });
        place(node.children[1], { ...rect, x: rect.x + width + 1, width: rect.width - width - 1 });
      } else {
        const height = Math.round(rect.height * node.ratio);
        place(node.children[0], { ...rect, height });
        place(node.children[1], { ...rect, y: rect.y + height, height: rect.height - height });
      }
    };
    if (!this.isZoomed) place(this.root, area);
    // A window that has become too small for its splits shows the focused shell alone.
    const fits =
      !this.isZoomed && [...tiling.tiles.values()].every(({ width, height }) => width >= 2 && height >= 2);
    return fits ? tiling : { tiles: new Map([[this.focused, area]]), dividers: [] };
  }

  private replace(leaf: T, change: (node: Node<T>) => Node<T> | undefined): void {
    const visit = (node: Node<T>): Node<T> | undefined => {
      if ('leaf' in node) return node.leaf === leaf ? change(node) : node;
      const [first, second] = node.children.map(visit);
      return first && second ? { ...node, children: [first, second] } : (first ?? second);
    };
    this.root = visit(this.root) ?? this.root;
  }
}
