// A model is the props of a view: what to show, and callbacks for clicks and layout. Each pane has its own
// model.ts.
import type { Tab } from './tabs';
import type { Hint, Row, StyledText } from './widgets/line';

/** The parts of a dialog, from top to bottom. */
export interface DialogBody {
  /** Paragraphs. If they do not fit, their start is cut off. */
  readonly intro?: StyledText[];
  readonly head?: Row[];
  /** Only the rows that fit. `first` is the index of the first of them in the full list. */
  readonly rows: Row[];
  readonly first?: number;
  /** If set, the rows are drawn as a list, with the cursor on this index of `rows`. */
  readonly current?: number;
  /** The height to reserve for the rows, however few there are. */
  readonly height?: number;
  readonly foot?: Row[];
  readonly remark?: StyledText;
}

export interface DialogModel extends DialogBody {
  readonly title: string;
  readonly keys: Hint[];
  readonly width: number;
}

export interface DeckModel {
  readonly tab: Tab;
  readonly badges: readonly StyledText[];
  readonly error: { readonly text: string; readonly earlier: number } | undefined;
  readonly dialog: DialogModel | undefined;
  footer(width: number): Row;
  onFooterClick(column: number, width: number): void;
  onTab(tab: Tab): void;
}
