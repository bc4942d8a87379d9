// Encodes keys and mouse events in the form that the remote program asked for.
import type { KeyEvent, MouseEvent } from '../screen/events';
import type { Emulator } from './emulator';

/** Returns undefined if the program does not use the mouse, which leaves the event to the scrollback. */
export function encodeMouse(
  { action, code, x, y }: MouseEvent,
  { terminal, sgrMouse }: Emulator,
): Buffer | undefined {
  const { mouseTrackingMode: mode, applicationCursorKeysMode } = terminal.modes;
  if (mode === 'none') {
    // As terminals do, turn the wheel into arrows for a full-screen program such as less.
    if (terminal.buffer.active.type === 'normal' || (action !== 'up' && action !== 'down')) return undefined;
    return Buffer.from(
      `\x1b${applicationCursorKeysMode ? 'O' : '['}${action === 'up' ? 'A' : 'B'}`.repeat(3),
    );
  }
  const isWanted = {
    move: mode === 'any',
    drag: mode === 'any' || mode === 'drag',
    release: mode !== 'x10',
    press: true,
    up: true,
    down: true,
  }[action];
  if (!isWanted) return Buffer.alloc(0);
  if (sgrMouse) return Buffer.from(`\x1b[<${code};${x + 1};${y + 1}${action === 'release' ? 'm' : 'M'}`);
  return Buffer.from([
    0x1b,
    0x5b,
    0x4d,
    32 + (action === 'release' ? code | 3 : code),
    Math.min(255, 33 + x),
    Math.min(255, 33 + y),
  ]);
}

const CURSOR_KEYS: Record<string, string> = {
  up: 'A',
  down: 'B',
  right: 'C',
  left: 'D',
  home: 'H',
  end: 'F',
};
const FUNCTION_KEYS: Record<string, string> = { f1: 'P', f2: 'Q', f3: 'R', f4: 'S' };

/**
 * Encodes a key as xterm would, since that is what the server was told the terminal is. `modesFrom` is the
 * shell whose keyboard modes the real terminal is in, which during a broadcast may be a different one.
 */
export function encodeKey(
  { name, bytes, legacyBytes }: KeyEvent,
  emulator: Emulator,
  modesFrom: Emulator | undefined,
): Buffer {
  const { flags, modifyOtherKeys } = emulator.keyboard;
  const isAsAsked =
    flags === modesFrom?.keyboard.flags && modifyOtherKeys === modesFrom.keyboard.modifyOtherKeys;
  if (legacyBytes) return isAsAsked ? bytes : legacyBytes;
  if (flags > 0 && isAsAsked) return bytes;
  const cursorKey = CURSOR_KEYS[name];
  if (cursorKey)
    return Buffer.from(`\x1b${emulator.terminal.modes.applicationCursorKeysMode ? 'O' : '['}${cursorKey}`);
  return FUNCTION_KEYS[name] ? Buffer.from(`\x1bO${FUNCTION_KEYS[name]}`) : bytes;
}
