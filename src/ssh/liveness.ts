export interface LivenessRules {
  intervalMilliseconds: number;
  /** How many keep-alives in a row may go unanswered. */
  countMax: number;
  /** Asks the server for a sign of life, for the nth time in this silence. */
  probe(count: number): void;
  onChange(isSilent: boolean): void;
}

/** Notices a link that has gone silent, as ssh does: anything at all from the server is a sign of life. */
export class Liveness {
  private readonly timer: NodeJS.Timeout;
  private missed = 0;

  constructor(private readonly rules: LivenessRules) {
    this.timer = setInterval(() => this.tick(), rules.intervalMilliseconds).unref();
  }

  heard(): void {
    const wasSilent = this.missed > this.rules.countMax;
    this.missed = 0;
    this.timer.refresh();
    if (wasSilent) this.rules.onChange(false);
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private tick(): void {
    const { countMax, probe, onChange } = this.rules;
    // Past that, the keep-alives that were sent are still on their way, and will be answered if the link comes back.
    if (++this.missed <= countMax) probe(this.missed);
    else if (this.missed === countMax + 1) onChange(true);
  }
}
