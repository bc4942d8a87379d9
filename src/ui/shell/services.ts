import type { DeckServices } from '../pane';

/** The members of the deck that this pane may use. */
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
