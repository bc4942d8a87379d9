/** Time and chance, so that a test can supply its own. */
export interface Clock {
  /** Milliseconds since the epoch. It jumps when the machine has slept. */
  now(): number;
  /** Returns a way to cancel. */
  after(milliseconds: number, callback: () => void): () => void;
  random(): number;
}

export const systemClock: Clock = {
  now: () => Date.now(),
  after(milliseconds, callback) {
    const timer = setTimeout(callback, milliseconds);
    return () => clearTimeout(timer);
  },
  random: () => Math.random(),
};
