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
  | 'link'
  | 'program'
  | 'archive'
  | 'media'
  | 'device';

/** How text is drawn: a subset of the props of Ink's `Text`. */
export interface TextStyle {
  color?: string;
  backgroundColor?: string;
  bold?: boolean;
  dimColor?: boolean;
  italic?: boolean;
  underline?: boolean;
  inverse?: boolean;
}

export interface Theme {
  looks: Record<Style, TextStyle>;
  hasColour: boolean;
  /** The terminal is known to lack UTF-8. */
  isAscii: boolean;
}

const SYMBOLS = '─│╭╮╰╯┬▸›‹●○◌•✗…→←↑↓⇅×▁▂▃▄▅▆▇█░━≠';
const IN_ASCII = '-|+++++>><*o.*x~><^v=x__..oo##.=!';

/** Replaces each symbol that the deck draws with an ASCII character of the same width. */
export const toAscii = (text: string): string =>
  text.replace(/[^\0-~]/g, (symbol) => IN_ASCII[SYMBOLS.indexOf(symbol)] ?? symbol);

/** With no locale set, as is usual in a container, the terminal is assumed to support UTF-8. */
const isAsciiLocale = ({ LC_ALL, LC_CTYPE, LANG }: Variables): boolean =>
  !/utf-?8/i.test(LC_ALL || LC_CTYPE || LANG || 'UTF-8');

/**
 * Uses only the terminal's six basic colours and sets no background, so that it suits both dark and light
 * terminals.
 */
export function makeTheme({ accent }: Preferences['theme'], variables: Variables): Theme {
  const hasColour = !variables.NO_COLOR;
  const hue = (color: string, always: TextStyle = {}, withoutColour = always): TextStyle =>
    hasColour ? { ...always, color } : withoutColour;
  const bold = { bold: true };
  const looks = {
    bold,
    dim: { dimColor: true },
    accent: hue(accent),
    title: hue(accent, bold),
    selected: { inverse: true },
    marked: hue('magenta', bold),
    good: hue('green'),
    warn: hue('magenta', {}, bold),
    bad: hue('red', {}, bold),
    alarm: hue('red', { bold: true, inverse: true }),
    folder: hue('blue', bold),
    link: hue('cyan', {}, { underline: true }),
    program: hue('green'),
    archive: hue('red'),
    media: hue('magenta'),
    device: hue('yellow', bold),
  };
  return { looks, hasColour, isAscii: isAsciiLocale(variables) };
}
