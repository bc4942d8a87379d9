export interface MouseEvent {
  type: 'mouse';
  action: 'press' | 'release' | 'drag' | 'move' | 'up' | 'down';
  /** The button and modifier bits, as xterm reports them. */
  code: number;
  /** From 0. */
  x: number;
  y: number;
}

/** `text` is set for a key that types something, and `legacyBytes` for one that came by a newer protocol. */
export type KeyEvent = { type: 'key'; name: string; text?: string; bytes: Buffer; legacyBytes?: Buffer };

export type InputEvent =
  | KeyEvent
  | MouseEvent
  | { type: 'paste'; bytes: Buffer }
  | { type: 'overflow' }
  /** Of interest only to a program that has asked: a key's release, a modifier by itself, or a change of focus. */
  | { type: 'report'; bytes: Buffer }
  /** The terminal's answer that it has kitty's keyboard protocol. */
  | { type: 'kitty-keyboard' }
  /** The terminal's answer about its foreground (10) or background (11). */
  | { type: 'colour'; slot: number; value: string };
