// The folders of `AskpassRelay` that a killed sshdeck has left are cleared by the next one.
import { readdirSync, rmSync, statSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { errorCode, orNone } from '../base/errors';

/** An owner listens within moments of making its folder. */
const SETTLING_MILLISECONDS = 60_000;

const swept = new Set<string>();

/** Once in a process, and without holding it up. */
export function sweepRuntimeFolder(folder: string): void {
  if (swept.has(folder)) return;
  swept.add(folder);
  for (const name of orNone(() => readdirSync(folder)).filter((each) => /^ssh\w{6}$/.test(each))) {
    const entry = join(folder, name);
    // Its owner listens there for as long as it lives.
    const socket = connect(join(entry, 'ask'), () => socket.destroy());
    socket.unref().on('error', (error) => {
      const [changedAt = 0] = orNone(() => [statSync(entry).mtimeMs]);
      const isOld = Date.now() - changedAt > SETTLING_MILLISECONDS;
      const isDead = errorCode(error) === 'ECONNREFUSED' || (errorCode(error) === 'ENOENT' && isOld);
      if (isDead) orNone(() => [rmSync(entry, { recursive: true, force: true })]);
    });
  }
}
