// Decodes the terminal's bytes into events. Each event keeps its bytes, so that they can be passed on to a
// shell unchanged.

import type { InputEvent, MouseEvent } from './events';
import { extendedKey, modifierPrefix, modifiersIn } from './extended-keys';

export const MAX_PASTE_BYTES = 16 * 1024 * 1024;
const MAX_SEQUENCE_BYTES = 128;
const PASTE_START = '\x1b[200~';
const PASTE_END = '\x1b[201~';

const CONTROLS: Record<string, string> = {
  '\r': 'enter',
  '\n': 'enter',
  '\t': 'tab',
  '\x7f': 'backspace',
  '\b': 'backspace',
  '\x1b': 'esc',
  '\0': 'ctrl+space',
};
const FINALS: Record<string, string> = {
  A: 'up',
  B: 'down',
  C: 'right',
  D: 'left',
  H: 'home',
  F: 'end',
  M: 'enter',
  Z: 'shift+tab',
  P: 'f1',
  Q: 'f2',
  R: 'f3',
  S: 'f4',
};
const NUMBERED: Record<string, string> = {
  1: 'home',
  2: 'insert',
  3: 'delete',
  4: 'end',
  5: 'pageup',
  6: 'pagedown',
  7: 'home',
  8: 'end',
  11: 'f1',
  12: 'f2',
  13: 'f3',
  14: 'f4',
  15: 'f5',
  17: 'f6',
  18: 'f7',
  19: 'f8',
  20: 'f9',
  21: 'f10',
  23: 'f11',
  24: 'f12',
};

const NAMES = new Set(['space', ...[CONTROLS, FINALS, NUMBERED].flatMap(Object.values)]);

/** Whether any key produces an event with this name. */
export function isKeyName(name: string): boolean {
  const modified = name.match(/^(?:ctrl|shift|alt)\+(.{2,})$/)?.[1];
  if (modified) return NAMES.has(name) || [FINALS, NUMBERED].flatMap(Object.values).includes(modified);
  return NAMES.has(name) || /^[^\s\p{Cc}]$/u.test(name) || /^ctrl\+[a-gkln-z\\\]^_]$/.test(name);
}

const SEQUENCE =
  /^\x1b(?:\[M[\0-\xff]{3}|\[[0-?]*[ -/]*[@-LN-~]|\[[0-?]+M|O[@-~]|\]1[01];[^\x07\x1b]*(?:\x07|\x1b\\))/;
const UNFINISHED =
  /^(?:\x1b(?:\[M[\0-\xff]{0,2}|\[[0-?]*[ -/]*|O|\](?:1(?:[01](?:;[^\x07\x1b]*\x1b?)?)?)?)|[\xc2-\xdf]|[\xe0-\xef][\x80-\xbf]?|[\xf0-\xf4][\x80-\xbf]{0,2})$/;
const CHARACTER = /^(?:[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\0-\xff])/;

function mouse(code: number, x: number, y: number, released: boolean): MouseEvent {
  const wheel = code & 64 ? (['up', 'down', 'move', 'move'] as const)[code & 3] : undefined;
  const motionKind = (code & 3) === 3 ? 'move' : 'drag';
  const motion = code & 32 ? motionKind : undefined;
  return {
    type: 'mouse',
    action: wheel ?? motion ?? (released ? 'release' : 'press'),
    code,
    x: x - 1,
    y: y - 1,
  };
}

/** Decodes one key or escape sequence, given as Latin-1. */
function eventFor(token: string): InputEvent {
  const bytes = Buffer.from(token, 'latin1');
  if (token.length === 1 && (token < ' ' || token === '\x7f')) {
    return {
      type: 'key',
      name: CONTROLS[token] ?? `ctrl+${String.fromCharCode(token.charCodeAt(0) + 64).toLowerCase()}`,
      bytes,
    };
  }
  if (!token.startsWith('\x1b'))
    return { type: 'key', name: token === ' ' ? 'space' : bytes.toString(), text: bytes.toString(), bytes };
  const [, slot, value] = token.match(/^\x1b\](1[01]);(rgba?:[\da-f/]+)/i) ?? [];
  if (value) return { type: 'colour', slot: Number(slot), value };
  const [, code, x, y, final] = token.match(/^\x1b\[<(\d+);(\d+);(\d+)([Mm])$/) ?? [];
  if (final) return mouse(Number(code), Number(x), Number(y), final === 'm');
  if (token.startsWith('\x1b[M')) {
    const [button = 0, column = 0, row = 0] = [...bytes.subarray(3)].map((byte) => byte - 32);
    return mouse(button, column, row, (button & 3) === 3);
  }
  if (token === '\x1b[I' || token === '\x1b[O') return { type: 'report', bytes };
  if (/^\x1b\[\?\d+u$/.test(token)) return { type: 'kitty-keyboard' };
  const extended = extendedKey(token, bytes);
  if (extended) return extended;
  const [, number = '', modifier = '', last = ''] =
    token.match(/^\x1b[[O](\d*)(?:;(\d+)(?::\d)?)?(.)$/) ?? [];
  const base = last === '~' ? NUMBERED[number] : FINALS[last];
  return { type: 'key', name: base ? `${modifierPrefix(modifiersIn(modifier))}${base}` : 'unknown', bytes };
}

/** An ESC that starts no known sequence is the Escape key. It is never combined with the next key as Alt. */
export class InputDecoder {
  private pending = '';
  private paste: { parts: string[]; length: number } | undefined;

  /**
   * True if the input has stopped in the middle of a sequence or a paste. If no more comes soon, call
   * `flush`.
   */
  get isWaiting(): boolean {
    return this.pending !== '' || this.paste !== undefined;
  }

  get isPasting(): boolean {
    return this.paste !== undefined;
  }

  push(chunk: Buffer): InputEvent[] {
    this.pending += chunk.toString('latin1');
    return this.drain(false);
  }

  flush(): InputEvent[] {
    if (this.paste) this.pending += PASTE_END;
    return this.drain(true);
  }

  private drain(force: boolean): InputEvent[] {
    const events: InputEvent[] = [];
    while (this.pending !== '') {
      if (this.paste) {
        const pasted = this.continuePaste(this.paste);
        if (!pasted) break;
        events.push(pasted);
        continue;
      }
      const head = this.pending.slice(0, MAX_SEQUENCE_BYTES);
      if (!force && head.length < MAX_SEQUENCE_BYTES && UNFINISHED.test(head)) break;
      const [token] = head.match(SEQUENCE) ?? (head.match(CHARACTER) as RegExpMatchArray);
      this.pending = this.pending.slice(token.length);
      if (token === PASTE_START) this.paste = { parts: [], length: 0 };
      else events.push(eventFor(token));
    }
    return events;
  }

  private continuePaste(paste: { parts: string[]; length: number }): InputEvent | undefined {
    const end = this.pending.indexOf(PASTE_END);
    // The last few bytes may be the first half of the end marker.
    const taken = end >= 0 ? end : Math.max(0, this.pending.length - PASTE_END.length);
    paste.length += taken;
    if (paste.length <= MAX_PASTE_BYTES) paste.parts.push(this.pending.slice(0, taken));
    this.pending = this.pending.slice(end >= 0 ? end + PASTE_END.length : taken);
    if (end < 0) return undefined;
    this.paste = undefined;
    return paste.length > MAX_PASTE_BYTES
      ? { type: 'overflow' }
      : { type: 'paste', bytes: Buffer.from(paste.parts.join(''), 'latin1') };
  }
}
