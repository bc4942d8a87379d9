/** Longer than the gap between two letters of a word, and shorter than it takes to read a question. */
export const TYPING_PAUSE_MILLISECONDS = 500;

/** Distinguishes a key pressed on its own from a letter of a word, by the pause before and after it. */
export class LoneKey {
  private lastAt = Number.NEGATIVE_INFINITY;
  private timer: NodeJS.Timeout | undefined;

  /** Call this for every key. `action` is run after the pause if no other key comes close to this one. */
  pressed(action?: () => void): void {
    const now = performance.now();
    clearTimeout(this.timer);
    if (action && now - this.lastAt > TYPING_PAUSE_MILLISECONDS)
      this.timer = setTimeout(action, TYPING_PAUSE_MILLISECONDS);
    this.lastAt = now;
  }
}
