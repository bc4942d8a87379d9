/** A link that is in doubt gets three probes, this far apart. */
const URGENT_PROBE_MILLISECONDS = 1000;
const URGENT_PROBES = 3;

export interface LivenessRules {
  /** Without one, the link is probed only when it is in doubt. */
  intervalMilliseconds: number | undefined;
  /** How many keep-alives in a row may go unanswered. */
  countMax: number;
  /** Asks the server for a sign of life, for the nth time in this silence. */
  probe(count: number): void;
  onSilent(wasUrgent: boolean): void;
  onAnswering(): void;
}

/** Notices a link that has gone silent, as ssh does: anything at all from the server is a sign of life. */
export class Liveness {
  private readonly timer: NodeJS.Timeout | undefined;
  private urgentTimer: NodeJS.Timeout | undefined;
  private missed = 0;
  private isSilent = false;

  constructor(private readonly rules: LivenessRules) {
    if (rules.intervalMilliseconds)
      this.timer = setInterval(() => this.tick(), rules.intervalMilliseconds).unref();
  }

  heard(): void {
    this.missed = 0;
    this.timer?.refresh();
    if (this.urgentTimer) this.stopUrgentProbes();
    if (!this.isSilent) return;
    this.isSilent = false;
    this.rules.onAnswering();
  }

  /** Finds out within seconds whether the link is still there. */
  probeNow(): void {
    if (this.urgentTimer || this.isSilent) return;
    let count = 1;
    this.urgentTimer = setInterval(() => {
      if (++count <= URGENT_PROBES) this.rules.probe(count);
      else this.fallSilent(true);
    }, URGENT_PROBE_MILLISECONDS).unref();
    this.rules.probe(count);
  }

  stop(): void {
    clearInterval(this.timer);
    this.stopUrgentProbes();
  }

  private stopUrgentProbes(): void {
    clearInterval(this.urgentTimer);
    this.urgentTimer = undefined;
  }

  private fallSilent(wasUrgent: boolean): void {
    this.stopUrgentProbes();
    this.isSilent = true;
    this.rules.onSilent(wasUrgent);
  }

  private tick(): void {
    // Past that, the keep-alives that were sent are still on their way, and will be answered if the link comes back.
    if (++this.missed <= this.rules.countMax) this.rules.probe(this.missed);
    else if (this.missed === this.rules.countMax + 1) this.fallSilent(false);
  }
}
