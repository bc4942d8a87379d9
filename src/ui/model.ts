// A model is all that a view knows: what to show, and whom to tell of a click or a layout. Each pane has one too.
import type { Tab } from './tabs';
import type { Hint, Line, Row } from './widgets/line';

/** From top to bottom. */
export interface DialogBody {
  /** Paragraphs. If they are too long, their end is shown. */
  readonly intro?: Line[];
  readonly head?: Row[];
  /** No more than fit. `first` is the number of the first in all that there are. */
  readonly rows: Row[];
  readonly first?: number;
  /** Makes the rows a list, with its cursor on this one of them. */
  readonly current?: number;
  /** The rows keep this much room, however few they are. */
  readonly height?: number;
  readonly foot?: Row[];
  readonly remark?: Line;
}

export interface DialogModel extends DialogBody {
  readonly title: string;
  readonly keys: Hint[];
  readonly width: number;
}

export interface DeckModel {
  readonly tab: Tab;
  readonly badges: readonly Line[];
  readonly error: { readonly text: string; readonly earlier: number } | undefined;
  readonly dialog: DialogModel | undefined;
  footer(width: number): Row;
  onFooterClick(column: number, width: number): void;
  onTab(tab: Tab): void;
}
