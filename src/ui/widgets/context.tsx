// React contexts for values that a component at any depth may need. Each value has its own context, so that a
// change to one does not re-render the rows that use only another.
import { type Context, createContext, useContext } from 'react';
import type { TerminalSize } from '../../ssh/channels/channel';
import type { Keymap } from '../keys/keymap';
import type { Theme } from './theme';

export const ThemeContext = createContext<Theme | undefined>(undefined);
export const KeymapContext = createContext<Pick<Keymap, 'keyFor'> | undefined>(undefined);
export const TerminalContext = createContext<TerminalSize | undefined>(undefined);

export function useProvided<T>(context: Context<T | undefined>): T {
  const value = useContext(context);
  if (!value) throw new Error('a component was drawn outside the deck');
  return value;
}

export const useTheme = (): Theme => useProvided(ThemeContext);
export const useKeymap = (): Pick<Keymap, 'keyFor'> => useProvided(KeymapContext);
export const useTerminal = (): TerminalSize => useProvided(TerminalContext);
