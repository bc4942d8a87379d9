import { readFileSync, readlinkSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { sleep } from '../base/async';
import { errorCode, ignore } from '../base/errors';
import { isWindows } from './platform';
import { isRunning } from './processes';

const POLL_MILLISECONDS = 20;

function holderOf(path: string): number | undefined {
  try {
    return Number(isWindows ? readFileSync(path, 'latin1') : readlinkSync(path));
  } catch {
    return undefined;
  }
}

/**
 * A best-effort lock between processes, for work that is wasteful but harmless to do twice at once. The lock
 * is a symlink whose target is the holder's pid. Resolves to the function that releases it.
 *
 * It resolves without the lock after `timeoutMilliseconds`, once `isNeeded` returns false, or if the lock
 * cannot be created. Where exclusion has to be certain, see storage/edit-lock.ts; for the targets of a copy,
 * see files/transfer/writer-locks.ts.
 */
export async function tryToLock(
  path: string,
  {
    signal,
    timeoutMilliseconds,
    isNeeded,
  }: { signal: AbortSignal; timeoutMilliseconds: number; isNeeded(): boolean },
): Promise<() => void> {
  for (const deadline = Date.now() + timeoutMilliseconds; Date.now() < deadline && isNeeded(); ) {
    try {
      // An unprivileged Windows account cannot create symlinks, so there the lock is a file.
      if (isWindows) writeFileSync(path, String(process.pid), { flag: 'wx' });
      else symlinkSync(String(process.pid), path);
      let isHeld = true;
      return () => {
        if (isHeld) rmSync(path, { force: true });
        isHeld = false;
      };
    } catch (error) {
      if (errorCode(error) !== 'EEXIST') break;
    }
    const holder = holderOf(path);
    if (holder && !isRunning(holder) && holder === holderOf(path)) rmSync(path, { force: true });
    else await sleep(POLL_MILLISECONDS, signal);
  }
  return ignore;
}
