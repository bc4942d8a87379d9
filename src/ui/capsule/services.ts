import type { DeckServices } from '../pane';

/** The members of the deck that this pane may use. */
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
