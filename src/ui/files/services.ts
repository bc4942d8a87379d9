import type { DeckServices } from '../pane';

/** The members of the deck that this pane may use. */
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
