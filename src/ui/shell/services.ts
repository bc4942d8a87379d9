import type { DeckServices } from '../pane';

/** All that this pane may use of the deck. */
export type ShellServices = Pick<
  DeckServices,
  | 'ask'
  | 'askIn'
  | 'attempt'
  | 'changed'
  | 'environment'
  | 'history'
  | 'keymap'
  | 'messages'
  | 'onLogout'
  | 'openFiles'
  | 'persistsAll'
  | 'pickSite'
  | 'pool'
  | 'preferences'
  | 'run'
  | 'screen'
  | 'show'
  | 'tab'
  | 'upload'
>;
