/** The time, timers and random numbers, behind an interface so that a test can fake them. */
export interface Clock {
  /** In milliseconds. */
  now(): number;
  /** Like `setTimeout`. Returns a function that cancels the timer. */
  after(milliseconds: number, callback: () => void): () => void;
  random(): number;
}

/** Wall-clock time since the epoch. It jumps forward when the machine wakes from sleep. */
export const systemClock: Clock = {
  now: () => Date.now(),
  after(milliseconds, callback) {
    const timer = setTimeout(callback, milliseconds);
    return () => clearTimeout(timer);
  },
  random: () => Math.random(),
};

/** For measuring durations: it has sub-millisecond precision, and never jumps. */
export const monotonicClock: Clock = { ...systemClock, now: () => performance.now() };
