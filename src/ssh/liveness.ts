/** `probeNow` sends `URGENT_PROBES` keep-alives, this far apart. */
const URGENT_PROBE_MILLISECONDS = 1000;
const URGENT_PROBES = 3;

export interface LivenessRules {
  /** If undefined, keep-alives are sent only by `probeNow`. */
  intervalMilliseconds: number | undefined;
  /** How many keep-alives in a row may go unanswered. */
  countMax: number;
  /** Sends a keep-alive. `count` is its number since the server was last heard, starting at 1. */
  probe(count: number): void;
  onSilent(wasUrgent: boolean): void;
  onAnswering(): void;
}

/**
 * Detects a connection that has stopped answering. As in ssh, any data from the server counts as a sign of
 * life.
 */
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

  /** Finds out within a few seconds whether the server still answers. */
  probeNow(): void {
    if (this.urgentTimer || this.isSilent) return;
    let count = 1;
    this.urgentTimer = setInterval(() => {
      count++;
      if (count <= URGENT_PROBES) this.rules.probe(count);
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
    this.missed++;
    // Stop sending after `countMax` keep-alives. Those are still queued, so if the connection recovers, their
    // answers will show it.
    if (this.missed <= this.rules.countMax) this.rules.probe(this.missed);
    else if (this.missed === this.rules.countMax + 1) this.fallSilent(false);
  }
}
