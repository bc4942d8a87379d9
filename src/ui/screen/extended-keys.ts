// Decodes keys as kitty's keyboard protocol and xterm's modifyOtherKeys report them.
import type { InputEvent } from './events';

const SHIFT = 1;
const ALT = 2;
const CTRL = 4;
const LOCKS = 64 | 128;
const KEYPAD_ENTER = 57414;
const NAMES: Record<number, string> = { 9: 'tab', 13: 'enter', 27: 'esc', 127: 'backspace' };
const KITTY = /^\x1b\[(\d+)(?::(\d*)(?::(\d+))?)?(?:;(\d*)(?::\d+)?(?:;([\d:]+))?)?u$/;
const MODIFIED = /^\x1b\[27;(\d+);(\d+)~$/;

const isLockOrModifier = (code: number): boolean =>
  (code >= 57358 && code <= 57360) || (code >= 57441 && code <= 57454);
/**
 * The character for a key code, or an empty string for the protocol's functional keys, whose codes are in the
 * private use area.
 */
const characterOf = (code: number): string =>
  code <= 0x10ffff && (code < 0xd800 || code > 0xf8ff) ? String.fromCodePoint(code) : '';

/** The bit mask of modifiers, from the modifier field of a sequence. */
export const modifiersIn = (field: string | undefined): number => ((Number(field) || 1) - 1) & ~LOCKS;

export function modifierPrefix(modifiers: number): string {
  return { 0: '', [SHIFT]: 'shift+', [ALT]: 'alt+', [CTRL]: 'ctrl+' }[modifiers] ?? 'other+';
}

function keyFor(
  bytes: Buffer,
  code: number,
  modifiers: number,
  { shifted = 0, base = 0, typed = '' },
): InputEvent {
  if (isLockOrModifier(code)) return { type: 'report', bytes };
  const key = code === KEYPAD_ENTER ? 13 : code;
  const character = characterOf(key);
  const shiftedCharacter = shifted ? characterOf(shifted) : character.toUpperCase();
  const withShift = typed || (modifiers & SHIFT ? shiftedCharacter : character);
  // On a non-Latin layout, Ctrl combines with the Latin letter of the same physical key.
  const latin = characterOf(key > 127 && base ? base : key).toLowerCase();
  const control =
    modifiers & CTRL && /^[@-_a-z ]$/.test(latin) ? String.fromCharCode(latin.charCodeAt(0) & 31) : undefined;
  const named = NAMES[key];
  const legacy =
    key === 9 && modifiers === SHIFT
      ? '\x1b[Z'
      : `${modifiers & ALT ? '\x1b' : ''}${control ?? (named ? character : withShift)}`;
  const event = { type: 'key' as const, bytes, legacyBytes: Buffer.from(legacy) };
  if (named) return { ...event, name: modifierPrefix(modifiers) + named };
  if (modifiers > SHIFT)
    return { ...event, name: modifierPrefix(modifiers) + (latin === ' ' ? 'space' : latin) };
  if (!/^\P{Cc}+$/u.test(withShift)) return { ...event, name: 'unknown' };
  return { ...event, name: withShift === ' ' ? 'space' : withShift, text: withShift };
}

/** Returns undefined if the sequence belongs to neither protocol. */
export function extendedKey(token: string, bytes: Buffer): InputEvent | undefined {
  if (/^\x1b\[[\d:]*;\d*:3[;\d:]*[u~A-Z]$/.test(token)) return { type: 'report', bytes };
  const [, modifiers, other] = token.match(MODIFIED) ?? [];
  if (other) return keyFor(bytes, Number(other), modifiersIn(modifiers), { shifted: Number(other) });
  const [, code, shifted, base, held, text] = token.match(KITTY) ?? [];
  if (!code) return undefined;
  const typed = text?.split(':').map(Number).map(characterOf).join('');
  return keyFor(bytes, Number(code), modifiersIn(held), {
    shifted: Number(shifted),
    base: Number(base),
    typed,
  });
}
