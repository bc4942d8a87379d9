// A model is all that a view knows: what to show, and whom to tell of a click or a layout. Each pane has one too.
import type { Tab } from './tabs';
import type { Line } from './widgets/line';

export interface DialogModel {
  readonly title: string;
  readonly keys: [key: string, word: string][];
  readonly width: number;
  readonly lines: Line[];
}

export interface DeckModel {
  readonly tab: Tab;
  readonly badges: readonly Line[];
  readonly error: { readonly text: string; readonly earlier: number } | undefined;
  readonly dialog: DialogModel | undefined;
  footer(width: number): Line;
  onFooterClick(column: number, width: number): void;
  onTab(tab: Tab): void;
}
