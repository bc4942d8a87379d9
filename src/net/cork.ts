import type { Writable } from 'node:stream';

/** Holds writes back until this turn's code has run, so that they leave in one system call or packet. */
export function corkUntilNextTick(
  stream: Writable,
  schedule: (uncork: () => void) => unknown = process.nextTick,
): void {
  if (stream.writableCorked > 0) return;
  stream.cork();
  schedule(() => stream.uncork());
}
