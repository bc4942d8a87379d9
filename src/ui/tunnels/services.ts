import type { DeckServices } from '../pane';

/** All that this pane may use of the deck. */
export type TunnelsServices = Pick<
  DeckServices,
  'ask' | 'attempt' | 'changed' | 'environment' | 'keymap' | 'messages' | 'pool' | 'tab'
>;
