// Tells the emulator how wide each character is, and which of them share a cell. The tables are string-width's and Node's own.
import type { IUnicodeVersionProvider } from '@xterm/headless';
import stringWidth from 'string-width';

/** What a cell ends with so far, and what a character is. */
const [OTHER, EMOJI, EMOJI_AND_JOINER, HALF_A_FLAG, SKIN_TONE] = [0, 1, 2, 3, 4];
const [JOINER, AS_EMOJI, KEYCAP] = [0x200d, 0xfe0f, 0x20e3];
/** Below this every character is one column, and starts a cell. */
const FIRST_SPECIAL = 0xa9;

/** As xterm packs them. */
const pack = (kind: number, width: number, joins = false): number =>
  (kind << 3) | (width << 1) | Number(joins);
const widthIn = (packed: number): number => (packed >> 1) & 3;

/** For each character that has been seen, what it is by itself, plus one. */
const known = new Uint8Array(0x110000);

function classify(code: number): number {
  const text = String.fromCodePoint(code);
  if (/\p{Regional_Indicator}/u.test(text)) return pack(HALF_A_FLAG, 1);
  if (/\p{Emoji_Modifier}/u.test(text)) return pack(SKIN_TONE, 2);
  // The later parts of a Hangul syllable take no room, and a soft hyphen does, as in the C library.
  const width = /[\u1160-\u11ff\ud7b0-\ud7ff]/.test(text) ? 0 : code === 0xad ? 1 : stringWidth(text);
  return pack(/\p{Extended_Pictographic}/u.test(text) ? EMOJI : OTHER, Math.min(2, width));
}

function alone(code: number): number {
  if (code < FIRST_SPECIAL || code >= known.length) return pack(OTHER, 1);
  known[code] ||= classify(code) + 1;
  return (known[code] as number) - 1;
}

export const unicode: IUnicodeVersionProvider = {
  version: 'graphemes',
  wcwidth: (code) => widthIn(alone(code)) as 0 | 1 | 2,
  charProperties(code, preceding) {
    const own = alone(code);
    const [kind, before, width] = [own >> 3, preceding >> 3, widthIn(preceding)];
    if (code < FIRST_SPECIAL || width === 0) return own;
    if (code === JOINER && before === EMOJI) return pack(EMOJI_AND_JOINER, width, true);
    if (code === KEYCAP || (code === AS_EMOJI && before === EMOJI)) return pack(before, 2, true);
    if (kind === HALF_A_FLAG && before === HALF_A_FLAG) return pack(OTHER, 2, true);
    if ((kind === SKIN_TONE && before === EMOJI) || (kind === EMOJI && before === EMOJI_AND_JOINER))
      return pack(EMOJI, 2, true);
    return widthIn(own) === 0 ? pack(before, width, true) : own;
  },
};
