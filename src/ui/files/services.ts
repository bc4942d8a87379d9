import type { DeckServices } from '../pane';

/** All that this pane may use of the deck. */
export type FilesServices = Pick<
  DeckServices,
  | 'ask'
  | 'askIn'
  | 'attempt'
  | 'changed'
  | 'environment'
  | 'hasDialog'
  | 'hasQuestionFor'
  | 'history'
  | 'keymap'
  | 'messages'
  | 'openShell'
  | 'pickSite'
  | 'pool'
  | 'preferences'
  | 'screen'
  | 'tab'
  | 'toggleMount'
>;
