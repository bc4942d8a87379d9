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
 * Lets processes take turns at something that is only wasteful, and never harmful, for two to do at once. The lock
 * is a link to its holder's id. It is not waited for past `timeoutMilliseconds`, nor once `isNeeded` says no. Resolves to its release.
 */
export async function acquireLock(
  path: string,
  {
    signal,
    timeoutMilliseconds,
    isNeeded,
  }: { signal: AbortSignal; timeoutMilliseconds: number; isNeeded(): boolean },
): Promise<() => void> {
  for (const deadline = Date.now() + timeoutMilliseconds; Date.now() < deadline && isNeeded(); ) {
    try {
      // An ordinary account on Windows may make no links.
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
