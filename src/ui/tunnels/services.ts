import type { DeckServices } from '../pane';

/** The members of the deck that this pane may use. */
export type TunnelsServices = Pick<
  DeckServices,
  'ask' | 'attempt' | 'changed' | 'environment' | 'keymap' | 'messages' | 'pool' | 'tab'
>;
