import type { Preferences } from '../../storage/preferences';
import type { Variables } from '../../system/paths';

export type Style =
  | 'bold'
  | 'dim'
  | 'accent'
  | 'title'
  | 'selected'
  | 'marked'
  | 'good'
  | 'warn'
  | 'bad'
  | 'alarm'
  | 'folder'
  | 'link';

/** The SGR parameters of each style, and whether the terminal is known to lack UTF-8. */
export type Theme = Record<Style, string> & { isAscii: boolean };

const SYMBOLS = '─│╭╮╰╯┬▸›‹●○◌•✗…→←↑↓⇅×▁▂▃▄▅▆▇█░━';
const IN_ASCII = '-|+++++>><*o.*x~><^v=x__..oo##.=';

/** The deck's own symbols, one column for one. */
export const toAscii = (text: string): string =>
  text.replace(/[^ -~]/g, (symbol) => IN_ASCII[SYMBOLS.indexOf(symbol)] ?? symbol);

/** With no locale at all, as in a container, the terminal most likely has UTF-8. */
const isAsciiLocale = ({ LC_ALL, LC_CTYPE, LANG }: Variables): boolean =>
  !/utf-?8/i.test(LC_ALL || LC_CTYPE || LANG || 'UTF-8');

const HUES = { red: 31, green: 32, yellow: 33, blue: 34, magenta: 35, cyan: 36 };

/** Only the terminal's own six hues, and never a background, so that it suits dark and light alike. */
export function makeTheme({ accent }: Preferences['theme'], variables: Variables): Theme {
  const useColour = !variables.NO_COLOR;
  const hue = (name: keyof typeof HUES, attributes = '', without = attributes): string =>
    useColour ? [attributes, HUES[name]].filter(Boolean).join(';') : without;
  return {
    isAscii: isAsciiLocale(variables),
    bold: '1',
    dim: '2',
    accent: hue(accent),
    title: hue(accent, '1'),
    selected: '7',
    marked: hue('magenta', '1'),
    good: hue('green'),
    warn: hue('magenta', '', '1'),
    bad: hue('red', '', '1'),
    alarm: hue('red', '1;7'),
    folder: hue('blue', '1'),
    link: hue('cyan', '', '4'),
  };
}
