import type { Rect } from '../screen/geometry';
import type { ShellState } from './session';
import type { SplitNode } from './splits';

export interface TileModel {
  readonly id: number;
  readonly name: string;
  /** What the remote program calls its window. */
  readonly title: string;
  readonly state: ShellState;
  readonly isSilent: boolean;
  readonly isFocused: boolean;
  /** Set while its scrollback is open. */
  readonly linesBack: number | undefined;
  /** Its rows as they are now, starting in that column of the screen. */
  paint(column: number): string[];
  onShown(cells: Rect): void;
  onHidden(): void;
}

export interface ShellTabModel {
  readonly tree: SplitNode<TileModel>;
  readonly focused: TileModel;
  readonly isZoomed: boolean;
  readonly isBroadcasting: boolean;
  /** A shell that is not focused has printed something unseen. */
  readonly hasHiddenActivity: boolean;
}

export interface ShellsModel {
  readonly tab: ShellTabModel | undefined;
}
