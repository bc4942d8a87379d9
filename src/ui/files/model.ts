import type { Queued } from '../../files/queue';
import type { Size } from '../screen/geometry';
import type { CursorModel } from '../widgets/cursor';
import type { FilterModel } from '../widgets/filter';
import type { Row } from '../widgets/line';
import type { ListedEntry } from './listing';

export interface SideModel {
  /** Undefined until a folder has been listed. */
  readonly place: { readonly host: string; readonly path: string; readonly isRoot: boolean } | undefined;
  /** What was searched for, if the rows are search results. `caveat` says why they may be incomplete. */
  readonly search: string | undefined;
  readonly caveat: string | undefined;
  /** The entries. The cursor's row 0 is `..`, so item n is row n + 1. */
  readonly items: readonly Readonly<ListedEntry>[];
  /** The number of entries, including those that are hidden or filtered out. */
  readonly total: number;
  readonly marks: ReadonlySet<string>;
  readonly cursor: CursorModel;
  readonly filter: FilterModel;
  readonly activity: string | undefined;
  readonly freeBytes: number | undefined;
  /** The rows are results of a content search, and show the matching line in place of their details. */
  readonly showsLines: boolean;
  /** This is the active side, even if the queue has the focus. */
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
  /** The one-line summary that is shown while the queue is closed. */
  summary(width: number): Row;
  onClick(row: number): unknown;
}

export interface PreviewContent {
  readonly rows: Row[];
  readonly note: string;
}

export interface PreviewModel extends PreviewContent {
  readonly name: string;
  onShown(size: Size): void;
}

export interface FilesModel {
  /** If present, the preview is drawn in place of the inactive side. */
  readonly preview: PreviewModel | undefined;
  readonly left: SideModel;
  readonly right: SideModel;
  readonly queue: QueueModel;
}
