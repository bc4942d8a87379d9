import type { Writable } from 'node:stream';

/**
 * Corks the stream until the next tick, so that the writes of this tick go out in one system call or packet.
 */
export function corkUntilNextTick(
  stream: Writable,
  schedule: (uncork: () => void) => unknown = process.nextTick,
): void {
  if (stream.writableCorked > 0) return;
  stream.cork();
  schedule(() => stream.uncork());
}
