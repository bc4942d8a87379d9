import { printable } from '../../base/text';
import { graphemes, widthOf } from '../../base/width';
import type { InputEvent } from '../screen/events';
import { clamp } from './cursor';
import { type Row, shrinking, styled } from './line';

const MAX_FIELD_LENGTH = 16 * 1024;
/** How many graphemes are drawn on each side of the caret: enough to fill even a very wide terminal. */
const MAX_SHOWN = 500;

/** A single-line text input, with readline's common keys. */
export class TextField {
  private pieces: string[] = [];
  private at = 0;
  /** True if the last key or paste was rejected whole, because the text would have become too long. */
  hasRefused = false;

  constructor(
    value = '',
    private readonly isSecret = false,
  ) {
    this.value = value;
  }

  get value(): string {
    return this.pieces.join('');
  }

  set value(text: string) {
    this.pieces = graphemes(text);
    this.at = this.pieces.length;
  }

  /** Returns false for an event that a text field does not use. */
  handle(event: InputEvent): boolean {
    this.hasRefused = false;
    if (event.type === 'paste')
      return this.replace(
        this.at,
        this.at,
        event.bytes.toString().replace(/\r\n?/g, '\n').replace(/\n$/, ''),
      );
    if (event.type !== 'key') return false;
    if (event.text) return this.replace(this.at, this.at, event.text);
    const { at, pieces } = this;
    const wordStart = graphemes(
      pieces
        .slice(0, at)
        .join('')
        .replace(/[^\s/]*[\s/]*$/, ''),
    ).length;
    const removed = {
      backspace: [at - 1, at],
      delete: [at, at + 1],
      'ctrl+u': [0, at],
      'ctrl+k': [at, pieces.length],
      'ctrl+w': [wordStart, at],
    }[event.name];
    if (removed) return this.replace(Math.max(0, removed[0] ?? 0), removed[1] ?? 0, '');
    const moved = {
      left: at - 1,
      right: at + 1,
      home: 0,
      'ctrl+a': 0,
      end: pieces.length,
      'ctrl+e': pieces.length,
    }[event.name];
    if (moved !== undefined) this.at = clamp(moved, 0, pieces.length);
    return moved !== undefined;
  }

  row(isFocused = true): Row {
    const shown = this.pieces.map((piece) => (this.isSecret ? '•' : printable(piece)));
    if (!isFocused) return [shown.join('')];
    if (this.hasRefused) return [styled('bad', `Not added: over ${MAX_FIELD_LENGTH} characters`)];
    const current = shown[this.at] ?? ' ';
    const before = shown.slice(Math.max(0, this.at - MAX_SHOWN), this.at).join('');
    const after = shown.slice(this.at + 1, this.at + MAX_SHOWN).join('');
    // The text after the caret is truncated first, so that the caret stays visible.
    return [
      shrinking([before], 'start'),
      { line: [current], width: Math.max(1, widthOf(current)), isCaret: true },
      ...(after === '' ? [] : [{ line: [after], givesWayFirst: true }]),
    ];
  }

  private replace(from: number, to: number, text: string): true {
    const before = this.pieces.slice(0, from).join('') + text;
    const whole = before + this.pieces.slice(to).join('');
    this.hasRefused = whole.length > MAX_FIELD_LENGTH;
    if (this.hasRefused) return true;
    this.pieces = graphemes(whole);
    this.at = graphemes(before).length;
    return true;
  }
}
