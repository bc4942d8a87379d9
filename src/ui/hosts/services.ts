import type { DeckServices } from '../pane';

/** All that this pane may use of the deck. */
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
