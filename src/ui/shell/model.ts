import type { Rect } from '../screen/geometry';
import type { Gap } from '../screen/layers';
import type { ShellState } from './session';
import type { SplitNode } from './splits';

export interface TileModel {
  readonly id: number;
  readonly name: string;
  /** What the remote program calls its window. */
  readonly title: string;
  readonly state: ShellState;
  readonly isSilent: boolean;
  readonly isPersistent: boolean;
  readonly isFocused: boolean;
  /** Set while its scrollback is open. */
  readonly linesBack: number | undefined;
  /** Its rows as they are now, starting in that column of the screen. */
  paint(column: number, gapAt: (row: number) => Gap | undefined): string[];
  onShown(cells: Rect): void;
  onHidden(): void;
}

export interface ShellTabModel {
  readonly tree: SplitNode<TileModel>;
  readonly focused: TileModel;
  readonly isZoomed: boolean;
  readonly isBroadcasting: boolean;
  /** The mark for what the shells that are not focused have done unseen. */
  readonly hiddenMark: string;
}

export interface ShellsModel {
  readonly tab: ShellTabModel | undefined;
}
