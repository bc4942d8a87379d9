import type { InputEvent } from '../screen/events';

/** Time for a slow link and a logout script. */
const EXIT_MILLISECONDS = 3000;
const MAX_LINE_LENGTH = 32;

/** Tells a shell that the user has just ended from one that ended by itself, or while they were typing on. */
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
