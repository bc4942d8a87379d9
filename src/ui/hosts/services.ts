import type { DeckServices } from '../pane';

/** The members of the deck that this pane may use. */
export type HostsServices = Pick<
  DeckServices,
  | 'ask'
  | 'attempt'
  | 'changed'
  | 'chooseWaitingShell'
  | 'environment'
  | 'history'
  | 'keymap'
  | 'layoutOffer'
  | 'messages'
  | 'openFiles'
  | 'openShell'
  | 'openTiled'
  | 'pool'
  | 'preferences'
  | 'restoreLayout'
  | 'showPorts'
  | 'startDemo'
  | 'togglePersistence'
  | 'useOf'
>;
