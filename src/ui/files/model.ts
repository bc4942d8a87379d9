import type { Queued } from '../../files/queue';
import type { Size } from '../screen/geometry';
import type { CursorModel } from '../widgets/cursor';
import type { FilterModel } from '../widgets/filter';
import type { Row } from '../widgets/line';
import type { Item } from './listing';

export interface SideModel {
  /** Undefined until a folder has been listed. */
  readonly place: { readonly host: string; readonly path: string; readonly isRoot: boolean } | undefined;
  /** What was searched for, if the rows are its results, and why they may not be all. */
  readonly search: string | undefined;
  readonly caveat: string | undefined;
  /** The cursor's row 0 is `..`, and these follow it. */
  readonly items: readonly Readonly<Item>[];
  /** With those that are hidden or filtered out. */
  readonly total: number;
  readonly marks: ReadonlySet<string>;
  readonly cursor: CursorModel;
  readonly filter: FilterModel;
  readonly activity: string | undefined;
  readonly freeBytes: number | undefined;
  /** The rows are the results of a search for a text, and show its line in the place of their facts. */
  readonly showsLines: boolean;
  /** It has the cursor, though the queue may have the focus. */
  readonly isCurrent: boolean;
  readonly isFocused: boolean;
  onShown(rows: number[]): void;
  onClick(row: number): unknown;
}

export interface QueueModel {
  readonly isOpen: boolean;
  readonly items: readonly Readonly<Queued>[];
  readonly cursor: CursorModel;
  readonly bytesPerSecond: number;
  /** The one line that stands for the queue while it is closed. */
  summary(width: number): Row;
  onClick(row: number): unknown;
}

export interface Glimpse {
  readonly rows: Row[];
  readonly note: string;
}

export interface PreviewModel extends Glimpse {
  readonly name: string;
  onShown(size: Size): void;
}

export interface FilesModel {
  /** It takes the place of the side that lacks the cursor. */
  readonly preview: PreviewModel | undefined;
  readonly left: SideModel;
  readonly right: SideModel;
  readonly queue: QueueModel;
}
