/** A reference count that calls `onUnused` when the last reference is released. */
export class RefCount {
  private count = 0;

  constructor(private readonly onUnused: () => void) {}

  get isHeld(): boolean {
    return this.count > 0;
  }

  /**
   * Takes a reference, and returns the function that releases it. Calling that function again does nothing.
   */
  hold(): () => void {
    let isHeld = true;
    this.count++;
    return () => {
      if (!isHeld) return;
      isHeld = false;
      this.count--;
      if (this.count === 0) this.onUnused();
    };
  }
}
