import type { Preferences } from '../../storage/preferences';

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

/** The SGR parameters of each style. */
export type Theme = Record<Style, string>;

const HUES = { red: 31, green: 32, yellow: 33, blue: 34, magenta: 35, cyan: 36 };

/** Only the terminal's own six hues, and never a background, so that it suits dark and light alike. */
export function makeTheme({ accent }: Preferences['theme'], useColour: boolean): Theme {
  const hue = (name: keyof typeof HUES, attributes = '', without = attributes): string =>
    useColour ? [attributes, HUES[name]].filter(Boolean).join(';') : without;
  return {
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
