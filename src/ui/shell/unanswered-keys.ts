const DOUBT_MILLISECONDS = 5000;

/** tmux answers every key that a persistent shell is sent. So a key with no answer puts the link in doubt, and may be lost. */
export class UnansweredKeys {
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly onDoubt: () => void) {}

  get exist(): boolean {
    return this.timer !== undefined;
  }

  add(): void {
    this.timer ??= setTimeout(this.onDoubt, DOUBT_MILLISECONDS).unref();
  }

  readonly clear = (): void => {
    clearTimeout(this.timer);
    this.timer = undefined;
  };
}
