import type { InputEvent } from '../screen/events';

/**
 * How long after `exit` the shell's end still counts as intended. It allows for a slow network and a logout
 * script.
 */
const EXIT_MILLISECONDS = 3000;
const MAX_LINE_LENGTH = 32;

/**
 * Watches the typed keys, to tell a shell that the user has just exited from one that ended by itself or
 * while they were still typing.
 */
export class ExitWatcher {
  private line = '';
  private askedAt = Number.NEGATIVE_INFINITY;

  get wasAsked(): boolean {
    return performance.now() - this.askedAt < EXIT_MILLISECONDS;
  }

  onTyped(event: InputEvent): void {
    const { name = '', text = '\0' } = event.type === 'key' ? event : {};
    const asks = name === 'ctrl+d' || (name === 'enter' && /^ *(exit|logout)( +\d+)? *$/.test(this.line));
    this.askedAt = asks ? performance.now() : Number.NEGATIVE_INFINITY;
    if (['enter', 'ctrl+c', 'ctrl+u', 'ctrl+d'].includes(name)) this.line = '';
    else if (name === 'backspace') this.line = this.line.slice(0, -1);
    else this.line = (this.line + text).slice(-MAX_LINE_LENGTH);
  }
}
