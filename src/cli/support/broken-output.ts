import type { Writable } from 'node:stream';
import { errorCode, reason } from '../../base/errors';
import { numberOfSignal } from '../../system/signals';

/** The exit status that a shell shows for a program killed by SIGPIPE, as when it is piped into `head`. */
export const READER_LEFT = 128 + numberOfSignal('SIGPIPE');

function exitForBrokenOutput(this: Writable, error: unknown): void {
  if (errorCode(error) === 'EPIPE') process.exit(READER_LEFT);
  if (this === process.stdout) process.stderr.write(`sshdeck: write stdout: ${reason(error)}\n`);
  process.exit(1);
}

export function exitOnBrokenOutput(): void {
  for (const stream of [process.stdout, process.stderr]) stream.on('error', exitForBrokenOutput);
}

/** Replaces the default of exiting on a write error, for a command that can go on without that stream. */
export function onBrokenOutput(stream: Writable, listener: (error: Error) => void): void {
  stream.off('error', exitForBrokenOutput).on('error', listener);
}
