const FRAME_MILLISECONDS = 25;

/**
 * Throttles painting: immediate after a pause or a key, and at a steady frame rate during a flood of output.
 */
export class PaintScheduler {
  private last = 0;
  private timer: NodeJS.Timeout | undefined;
  private soon: NodeJS.Immediate | undefined;

  constructor(private readonly paint: () => void) {}

  /** The echo of a key must not wait for the next frame. */
  skipNextWait(): void {
    this.last = 0;
  }

  /**
   * `isMidUpdate` means that the program has asked, by synchronized output, to hold the picture until it has
   * finished drawing.
   */
  request(isMidUpdate: boolean): void {
    const wait = isMidUpdate ? 4 * FRAME_MILLISECONDS : this.last + FRAME_MILLISECONDS - performance.now();
    if (wait > 0) this.timer ??= setTimeout(this.run, wait);
    else this.soon ??= setImmediate(this.run);
  }

  private readonly run = (): void => {
    clearTimeout(this.timer);
    clearImmediate(this.soon);
    this.timer = undefined;
    this.soon = undefined;
    this.paint();
    this.last = performance.now();
  };
}
