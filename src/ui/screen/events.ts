export interface MouseEvent {
  type: 'mouse';
  action: 'press' | 'release' | 'drag' | 'move' | 'up' | 'down';
  /** The button and modifier bits, as xterm reports them. */
  code: number;
  /** The column and row, counted from 0. */
  x: number;
  y: number;
}

/**
 * `text` is set for a key that types something. `legacyBytes` is the traditional encoding of a key that
 * arrived by a newer keyboard protocol.
 */
export type KeyEvent = { type: 'key'; name: string; text?: string; bytes: Buffer; legacyBytes?: Buffer };

export type InputEvent =
  | KeyEvent
  | MouseEvent
  | { type: 'paste'; bytes: Buffer }
  | { type: 'overflow' }
  /**
   * A key's release, a modifier on its own, or a change of focus. These matter only to a remote program that
   * asked for them.
   */
  | { type: 'report'; bytes: Buffer }
  /** The terminal's reply that it supports kitty's keyboard protocol. */
  | { type: 'kitty-keyboard' }
  /** The terminal's reply about its foreground (OSC 10) or background (OSC 11) colour. */
  | { type: 'colour'; slot: number; value: string };
