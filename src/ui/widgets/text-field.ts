import { printable } from '../../base/text';
import { graphemes } from '../../base/width';
import type { InputEvent } from '../screen/input';
import { clamp } from './cursor';
import { type Line, styled, tail } from './line';

const MAX_FIELD_LENGTH = 16 * 1024;

/** One line of typing, with readline's common keys. */
export class TextField {
  private pieces: string[] = [];
  private at = 0;
  /** The last key or paste did not fit, and none of it was taken. */
  private hasRefused = false;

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

  /** False for an event that means nothing to a field. */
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

  line(width: number, isFocused = true): Line {
    const shown = this.pieces.map((piece) => (this.isSecret ? '•' : printable(piece)));
    if (!isFocused) return [shown.join('')];
    if (this.hasRefused) return [styled('bad', `Not added: over ${MAX_FIELD_LENGTH} characters`)];
    return [
      tail(shown.slice(0, this.at).join(''), width - 3),
      styled('selected', shown[this.at] ?? ' '),
      shown.slice(this.at + 1).join(''),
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
