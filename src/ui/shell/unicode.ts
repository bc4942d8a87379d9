// Tells the emulator how wide each character is, and which characters share a cell. The data comes from
// string-width and from Node's Unicode properties.
import type { IUnicodeVersionProvider } from '@xterm/headless';
import stringWidth from 'string-width';

/**
 * The kinds of character that decide whether the next character joins the same cell. A cell's kind describes
 * all of its characters so far, such as an emoji followed by a joiner.
 */
const OTHER = 0;
const EMOJI = 1;
const EMOJI_AND_JOINER = 2;
const HALF_A_FLAG = 3;
const SKIN_TONE = 4;

/** Zero width joiner. */
const JOINER = 0x200d;
/** Variation selector 16, which asks for the preceding character to be drawn as an emoji. */
const AS_EMOJI = 0xfe0f;
/** Combining enclosing keycap. */
const KEYCAP = 0x20e3;

const SOFT_HYPHEN = 0xad;
/** Every code point below this one is one column wide and starts a new cell. */
const FIRST_SPECIAL = 0xa9;

/** Packs a character's properties into one number, in the layout that xterm.js expects. */
const pack = (kind: number, width: number, joins = false): number =>
  (kind << 3) | (width << 1) | Number(joins);
const widthIn = (packed: number): number => (packed >> 1) & 3;

/** A cache of `classify` by code point. Values are stored plus one, so that 0 means not yet classified. */
const classified = new Uint8Array(0x110000);

function classify(code: number): number {
  const text = String.fromCodePoint(code);
  if (/\p{Regional_Indicator}/u.test(text)) return pack(HALF_A_FLAG, 1);
  if (/\p{Emoji_Modifier}/u.test(text)) return pack(SKIN_TONE, 2);
  // As in the C library's wcwidth, Hangul vowels and final consonants have width 0, and a soft hyphen has 1.
  let width: number;
  if (/[\u1160-\u11ff\ud7b0-\ud7ff]/.test(text)) width = 0;
  else if (code === SOFT_HYPHEN) width = 1;
  else width = stringWidth(text);
  return pack(/\p{Extended_Pictographic}/u.test(text) ? EMOJI : OTHER, Math.min(2, width));
}

function ownProperties(code: number): number {
  if (code < FIRST_SPECIAL || code >= classified.length) return pack(OTHER, 1);
  classified[code] ||= classify(code) + 1;
  return (classified[code] as number) - 1;
}

export const unicode: IUnicodeVersionProvider = {
  version: 'graphemes',
  wcwidth: (code) => widthIn(ownProperties(code)) as 0 | 1 | 2,
  charProperties(code, preceding) {
    const own = ownProperties(code);
    const kind = own >> 3;
    const before = preceding >> 3;
    const width = widthIn(preceding);
    if (code < FIRST_SPECIAL || width === 0) return own;
    if (code === JOINER && before === EMOJI) return pack(EMOJI_AND_JOINER, width, true);
    if (code === KEYCAP || (code === AS_EMOJI && before === EMOJI)) return pack(before, 2, true);
    if (kind === HALF_A_FLAG && before === HALF_A_FLAG) return pack(OTHER, 2, true);
    if ((kind === SKIN_TONE && before === EMOJI) || (kind === EMOJI && before === EMOJI_AND_JOINER))
      return pack(EMOJI, 2, true);
    return widthIn(own) === 0 ? pack(before, width, true) : own;
  },
};
