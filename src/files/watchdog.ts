import { monotonicClock } from '../base/clock';

const SILENCE_SECONDS = 60;
const CHECK_SECONDS = 5;

export interface WatchdogOptions {
  /** What is waited for when no step says. */
  otherwise: string;
  /** Any number that changes whenever something has been achieved. */
  achieved(): number;
  notice(text: string): void;
}

interface Wait {
  describe?: () => string | undefined;
}

/** Says what a job is waiting for, once it has had no answer for a minute. A hung disk gives no error to report. */
export class Watchdog {
  /** The oldest first. */
  private readonly waits = new Set<Wait>();
  private stopChecking: (() => void) | undefined;
  private last = { achieved: 0, at: 0 };

  constructor(
    private readonly options: WatchdogOptions,
    private readonly clock = monotonicClock,
  ) {}

  async during<T>(work: Promise<T>, describe: Wait['describe']): Promise<T> {
    const wait = { describe };
    if (this.waits.add(wait).size === 1) {
      this.last = { achieved: this.options.achieved(), at: this.clock.now() };
      this.checkLater();
    }
    try {
      return await work;
    } finally {
      this.waits.delete(wait);
      if (this.waits.size === 0) this.stopChecking?.();
    }
  }

  private checkLater(): void {
    this.stopChecking = this.clock.after(CHECK_SECONDS * 1000, () => {
      this.check();
      this.checkLater();
    });
  }

  private check(): void {
    const { options, clock } = this;
    const achieved = options.achieved();
    const descriptions = [...this.waits].flatMap(({ describe }) => (describe ? [describe()] : []));
    const isWaitingForUser = descriptions.includes(undefined);
    if (achieved !== this.last.achieved || isWaitingForUser) this.last = { achieved, at: clock.now() };
    if (clock.now() - this.last.at < SILENCE_SECONDS * 1000) return;
    options.notice(`no answer for a minute; still waiting to ${descriptions[0] ?? options.otherwise}`);
    this.last.at = Number.POSITIVE_INFINITY;
  }
}
