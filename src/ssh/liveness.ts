/** A link that is in doubt gets three probes, this far apart. */
const DOUBT_MILLISECONDS = 1000;
const DOUBT_PROBES = 3;

export interface LivenessRules {
  /** Without one, the link is probed only when it is in doubt. */
  intervalMilliseconds: number | undefined;
  /** How many keep-alives in a row may go unanswered. */
  countMax: number;
  /** Asks the server for a sign of life, for the nth time in this silence. */
  probe(count: number): void;
  onSilent(wasInDoubt: boolean): void;
  onAnswering(): void;
}

/** Notices a link that has gone silent, as ssh does: anything at all from the server is a sign of life. */
export class Liveness {
  private readonly timer: NodeJS.Timeout | undefined;
  private doubtTimer: NodeJS.Timeout | undefined;
  private missed = 0;
  private isSilent = false;

  constructor(private readonly rules: LivenessRules) {
    if (rules.intervalMilliseconds)
      this.timer = setInterval(() => this.tick(), rules.intervalMilliseconds).unref();
  }

  heard(): void {
    this.missed = 0;
    this.timer?.refresh();
    if (this.doubtTimer) this.endDoubt();
    if (!this.isSilent) return;
    this.isSilent = false;
    this.rules.onAnswering();
  }

  /** Finds out within seconds whether the link is still there. */
  doubt(): void {
    if (this.doubtTimer || this.isSilent) return;
    let count = 1;
    this.doubtTimer = setInterval(() => {
      if (++count <= DOUBT_PROBES) this.rules.probe(count);
      else this.fallSilent(true);
    }, DOUBT_MILLISECONDS).unref();
    this.rules.probe(count);
  }

  stop(): void {
    clearInterval(this.timer);
    this.endDoubt();
  }

  private endDoubt(): void {
    clearInterval(this.doubtTimer);
    this.doubtTimer = undefined;
  }

  private fallSilent(wasInDoubt: boolean): void {
    this.endDoubt();
    this.isSilent = true;
    this.rules.onSilent(wasInDoubt);
  }

  private tick(): void {
    // Past that, the keep-alives that were sent are still on their way, and will be answered if the link comes back.
    if (++this.missed <= this.rules.countMax) this.rules.probe(this.missed);
    else if (this.missed === this.rules.countMax + 1) this.fallSilent(false);
  }
}
