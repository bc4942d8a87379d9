/** Time and chance, so that a test can supply its own. */
export interface Clock {
  /** In milliseconds. */
  now(): number;
  /** Returns a way to cancel. */
  after(milliseconds: number, callback: () => void): () => void;
  random(): number;
}

/** It counts from the epoch, and jumps when the machine has slept. */
export const systemClock: Clock = {
  now: () => Date.now(),
  after(milliseconds, callback) {
    const timer = setTimeout(callback, milliseconds);
    return () => clearTimeout(timer);
  },
  random: () => Math.random(),
};

/** For measuring: it is finer, and never jumps. */
export const monotonicClock: Clock = { ...systemClock, now: () => performance.now() };
