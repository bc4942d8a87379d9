// Converts a file's own ANSI colours to styles, so that none of its escape sequences reaches the terminal.
import { printable } from '../../../base/text';
import { type StyledText, styled } from '../../widgets/line';
import type { TextStyle } from '../../widgets/theme';

/** Matches an SGR (colour) sequence, or the "erase to end of line" that grep and gcc put after each one. */
const SEQUENCE = /\x1b\[([\d;]{0,60})m|\x1b\[0?K/g;
const HUES = ['black', 'red', 'green', 'yellow', 'blue', 'magenta', 'cyan', 'white'];
/** Blinking and concealing are left out. */
const SWITCHES: Record<number, TextStyle> = {
  1: { bold: true },
  2: { dimColor: true },
  3: { italic: true },
  4: { underline: true },
  7: { inverse: true },
  22: { bold: false, dimColor: false },
  23: { italic: false },
  24: { underline: false },
  27: { inverse: false },
  39: { color: undefined },
  49: { backgroundColor: undefined },
};

function extendedColour(codes: number[]): string | undefined {
  const values = codes.splice(0, codes[0] === 5 ? 2 : 4).slice(1);
  if (values.some((value) => value > 255)) return undefined;
  if (values.length === 1) return `ansi256(${values[0]})`;
  return values.length === 3 ? `rgb(${values.join(',')})` : undefined;
}

function lookAfter(before: TextStyle | undefined, parameters: string): TextStyle | undefined {
  const codes = parameters.split(';').map(Number);
  let look = before;
  for (let code = codes.shift(); code !== undefined; code = codes.shift()) {
    const tens = Math.floor(code / 10);
    let key: 'color' | 'backgroundColor' | undefined;
    if (tens === 3 || tens === 9) key = 'color';
    else if (tens === 4 || tens === 10) key = 'backgroundColor';
    const hue = HUES[code % 10];
    if (code === 0) look = undefined;
    else if (key && hue) look = { ...look, [key]: tens >= 9 ? `${hue}Bright` : hue };
    else if (key && (code === 38 || code === 48)) look = { ...look, [key]: extendedColour(codes) };
    else if (code === 58) extendedColour(codes);
    else if (SWITCHES[code]) look = { ...look, ...SWITCHES[code] };
  }
  return look;
}

/**
 * Styles one line, without its ending. Other control characters are shown escaped, and tabs become spaces.
 */
export function colouredLine(bytes: Buffer): StyledText {
  const raw = bytes
    .toString('latin1')
    .replace(/^\xef\xbb\xbf/, '')
    .replace(/\r?\n$/, '');
  const line: StyledText = [];
  let look: TextStyle | undefined;
  let length = 0;
  const add = (piece: string): void => {
    let text = '';
    for (const [index, part] of piece.split('\t').entries()) {
      if (index > 0) text += ' '.repeat(8 - ((length + text.length) % 8));
      text += printable(Buffer.from(part, 'latin1'));
    }
    length += text.length;
    if (text !== '') line.push(look ? styled(look, text) : text);
  };
  let from = 0;
  for (const { 0: sequence, 1: parameters, index } of raw.matchAll(SEQUENCE)) {
    add(raw.slice(from, index));
    if (parameters !== undefined) look = lookAfter(look, parameters);
    from = index + sequence.length;
  }
  add(raw.slice(from));
  return line;
}

export const withoutColours = (bytes: Buffer): Buffer =>
  bytes.includes(0x1b) ? Buffer.from(bytes.toString('latin1').replace(SEQUENCE, ''), 'latin1') : bytes;
