// What the user did, as the bytes that the remote program asked to get it in.
import type { MouseEvent } from '../screen/input';
import type { Emulator } from './emulator';

export function encodePaste(bytes: Buffer, { terminal }: Emulator): Buffer {
  return terminal.modes.bracketedPasteMode
    ? Buffer.concat([Buffer.from('\x1b[200~'), bytes, Buffer.from('\x1b[201~')])
    : bytes;
}

/** Gives undefined if the program has no use for the mouse, which leaves it to the scrollback. */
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
