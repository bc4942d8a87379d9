import { constants } from 'node:os';
import { Canceller } from '../../base/async';
import { Cancelled } from '../../base/errors';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** How long clean-up may take after a signal. A dead connection would otherwise block it for ever. */
const GRACE_MILLISECONDS = 3000;

/**
 * Runs work that can be cancelled cleanly. A signal aborts it, and the exit status is then 128 plus the
 * signal's number.
 */
export async function interruptible(work: (signal: AbortSignal) => Promise<number>): Promise<number> {
  const canceller = new Canceller();
  let status = 0;
  const onSignal = (name: (typeof SIGNALS)[number]): void => {
    if (status) process.exit(status);
    // A normal exit waits for Node's thread pool, where a call may be stuck on a pipe or a hung mount. Dying
    // by the signal does not wait.
    process.once('exit', () => {
      if (process.getActiveResourcesInfo().some((kind) => kind.startsWith('FSReq')))
        process.removeAllListeners(name).kill(process.pid, name);
    });
    status = 128 + constants.signals[name];
    canceller.abort(new Cancelled('interrupted'));
    setTimeout(() => process.exit(status), GRACE_MILLISECONDS).unref();
  };
  for (const name of SIGNALS) process.on(name, onSignal);
  try {
    return await work(canceller.signal);
  } catch (error) {
    if (status) return status;
    throw error;
  } finally {
    for (const name of SIGNALS) process.off(name, onSignal);
  }
}
