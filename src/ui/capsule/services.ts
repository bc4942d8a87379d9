import type { DeckServices } from '../pane';

/** All that this pane may use of the deck. */
export type CapsuleServices = Pick<
  DeckServices,
  | 'ask'
  | 'askIn'
  | 'attempt'
  | 'changed'
  | 'environment'
  | 'history'
  | 'keymap'
  | 'messages'
  | 'openShell'
  | 'pool'
  | 'preferences'
  | 'screen'
>;
