import { monotonicClock } from '../base/clock';

const SILENCE_SECONDS = 60;
const CHECK_SECONDS = 5;

export interface WatchdogOptions {
  /** What the notice says the job is waiting to do, if no step has a description. */
  otherwise: string;
  /** A number that changes whenever the job makes progress. */
  achieved(): number;
  notice(text: string): void;
}

interface Wait {
  describe?: () => string | undefined;
}

/**
 * Tells the user what a job is waiting for, after a minute without progress. A hung disk gives no error to
 * report.
 */
export class Watchdog {
  /** The steps in progress, the oldest first. */
  private readonly waits = new Set<Wait>();
  private stopChecking: (() => void) | undefined;
  private last = { achieved: 0, at: 0 };

  constructor(
    private readonly options: WatchdogOptions,
    private readonly clock = monotonicClock,
  ) {}

  async during<T>(work: Promise<T>, describe: Wait['describe']): Promise<T> {
    const wait = { describe };
    this.waits.add(wait);
    if (this.waits.size === 1) {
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
