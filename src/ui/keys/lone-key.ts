/** Longer than the gap between two letters of a word, and shorter than it takes to read a question. */
export const TYPING_PAUSE_MILLISECONDS = 500;

/** Tells a key that was pressed by itself from a letter of a word: it has a pause before it and after it. */
export class LoneKey {
  private lastAt = Number.NEGATIVE_INFINITY;
  private timer: NodeJS.Timeout | undefined;

  /** To be told of every key. `action` is run if this one turns out to be alone. */
  pressed(action?: () => void): void {
    const now = performance.now();
    clearTimeout(this.timer);
    if (action && now - this.lastAt > TYPING_PAUSE_MILLISECONDS)
      this.timer = setTimeout(action, TYPING_PAUSE_MILLISECONDS);
    this.lastAt = now;
  }
}
