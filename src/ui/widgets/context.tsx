import { createContext, useContext } from 'react';
import type { TerminalSize } from '../../ssh/channels/channel';
import type { Keymap } from '../keys/keymap';
import type { Theme } from './theme';

/** What any component may need, however deep it is. */
export interface DeckContextValue {
  readonly theme: Theme;
  readonly terminal: TerminalSize;
  readonly keymap: Pick<Keymap, 'keyFor'>;
}

export const DeckContext = createContext<DeckContextValue | undefined>(undefined);

export function useDeckContext(): DeckContextValue {
  const value = useContext(DeckContext);
  if (!value) throw new Error('a component was drawn outside the deck');
  return value;
}
