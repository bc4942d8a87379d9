import { setImmediate as settle } from 'node:timers/promises';
import { dice } from './data';

/** A `Clock` that moves only when it is told to, with seeded chance. */
export class FakeClock {
  time = 0;
  timers = new Set();

  constructor(seed = 0) {
    this.roll = dice(seed);
  }

  now() {
    return this.time;
  }

  random() {
    return this.roll(1000) / 1000;
  }

  after(milliseconds, callback) {
    const timer = { at: this.time + milliseconds, callback };
    this.timers.add(timer);
    return () => void this.timers.delete(timer);
  }

  /** Runs each timer at its time, and lets promises settle in between. */
  async advance(milliseconds) {
    const end = this.time + milliseconds;
    for (await settle(); ; await settle()) {
      const [next] = [...this.timers].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at);
      if (!next) break;
      this.timers.delete(next);
      this.time = Math.max(this.time, next.at);
      next.callback();
    }
    this.time = end;
  }
}
