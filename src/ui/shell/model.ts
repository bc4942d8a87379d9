import type { Rect } from '../screen/geometry';
import type { Gap } from '../screen/layers';
import type { ShellState } from './session';
import type { SplitNode } from './splits';

export interface TileModel {
  readonly id: number;
  readonly name: string;
  /** The window title that the remote program has set. */
  readonly title: string;
  readonly state: ShellState;
  readonly isSilent: boolean;
  readonly isPersistent: boolean;
  readonly isFocused: boolean;
  /** How many lines the view is scrolled back. Set only while the scrollback is open. */
  readonly linesBack: number | undefined;
  /** Returns the shell's current rows, for drawing from that column of the screen. */
  paint(column: number, gapAt: (row: number) => Gap | undefined): string[];
  onShown(cells: Rect): void;
  onHidden(): void;
}

export interface ShellTabModel {
  readonly tree: SplitNode<TileModel>;
  readonly focused: TileModel;
  readonly isZoomed: boolean;
  readonly isBroadcasting: boolean;
  /** The marker for a bell or unseen output in the tab's unfocused shells. */
  readonly hiddenMark: string;
}

export interface ShellsModel {
  readonly tab: ShellTabModel | undefined;
}
