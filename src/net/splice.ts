import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

/**
 * How long to wait for the peer to close, after all data has been sent to it, before the stream is destroyed.
 */
const LINGER_MILLISECONDS = 30_000;

/**
 * Closes a stream abruptly, with a TCP reset if possible, so that the peer sees an error and not a normal end
 * of data.
 */
export function abortStream(stream: Duplex): void {
  if (stream instanceof Socket && stream.remotePort && !stream.destroyed && !stream.writableEnded) {
    stream.resetAndDestroy();
  } else {
    stream.destroy();
  }
}

function forward(from: Duplex, to: Duplex): void {
  const onClose = (): void => {
    if (!from.readableEnded) {
      abortStream(to);
      return;
    }
    // Keep reading `to`, and discard the data. Closing a socket that has unread input sends a TCP reset,
    // which drops any output that is not yet delivered.
    to.unpipe(from).resume();
    const linger = (): void => {
      const timer = setTimeout(() => to.destroy(), LINGER_MILLISECONDS).unref();
      to.once('close', () => clearTimeout(timer));
    };
    if (to.destroyed) return;
    if (to.writableFinished) linger();
    else to.once('finish', linger);
  };
  // Every 'error' is followed by 'close', so `onClose` handles both.
  from.on('error', () => undefined);
  from.pipe(to);
  if (from.closed) onClose();
  else from.once('close', onClose);
}

/** Joins two streams both ways. Back-pressure, half-close and failure all pass through. */
export function splice(a: Duplex, b: Duplex): void {
  forward(a, b);
  forward(b, a);
}
