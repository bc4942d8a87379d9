/** Counts who holds something shared, and says when nobody does. */
export class RefCount {
  private count = 0;

  constructor(private readonly onUnused: () => void) {}

  get isHeld(): boolean {
    return this.count > 0;
  }

  /** Returns the release, which counts only the first time that it is called. */
  hold(): () => void {
    let isHeld = true;
    this.count++;
    return () => {
      if (!isHeld) return;
      isHeld = false;
      if (--this.count === 0) this.onUnused();
    };
  }
}
