// What any component may need, however deep it is. Each has a context of its own, so that rows which have not changed
// are not rendered again.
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
