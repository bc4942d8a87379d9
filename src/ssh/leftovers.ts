// Removes the `AskpassRelay` folders that a killed sshdeck has left behind.
import { readdirSync, rmSync, statSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { emptyOnError, errorCode } from '../base/errors';

/** A relay listens moments after making its folder, so a folder this old with no socket is abandoned. */
const SETTLING_MILLISECONDS = 60_000;

const swept = new Set<string>();

/** Runs in the background, and at most once for each folder in a process. */
export function sweepRuntimeFolder(folder: string): void {
  if (swept.has(folder)) return;
  swept.add(folder);
  for (const name of emptyOnError(() => readdirSync(folder)).filter((each) => /^ssh\w{6}$/.test(each))) {
    const entry = join(folder, name);
    // A live relay accepts connections on this socket.
    const socket = connect(join(entry, 'ask'), () => socket.destroy());
    socket.unref().on('error', (error) => {
      const [changedAt = 0] = emptyOnError(() => [statSync(entry).mtimeMs]);
      const isOld = Date.now() - changedAt > SETTLING_MILLISECONDS;
      const isDead = errorCode(error) === 'ECONNREFUSED' || (errorCode(error) === 'ENOENT' && isOld);
      if (isDead) emptyOnError(() => [rmSync(entry, { recursive: true, force: true })]);
    });
  }
}
