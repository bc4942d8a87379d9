import { spawn } from 'node:child_process';
import { closeSync, mkdirSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Failure } from '../../base/errors';
import type { Environment } from '../../ssh/environment';

/** Starts the background process, and resolves when it or a rival that got there first is listening. */
export function launchDaemon({ variables, paths }: Environment): Promise<void> {
  const logs = join(paths.state, 'logs');
  mkdirSync(logs, { recursive: true, mode: 0o700 });
  const log = openSync(join(logs, 'background.log'), 'w', 0o600);
  // The build puts every program into one folder.
  const program = fileURLToPath(new URL('daemon.cjs', import.meta.url));
  const child = spawn(process.execPath, [program], {
    env: variables,
    cwd: '/',
    detached: true,
    stdio: ['ignore', 'pipe', log],
  });
  closeSync(log);
  child.unref();
  return new Promise((resolve, reject) => {
    child.on('error', reject);
    child.stdout?.once('close', () =>
      reject(new Failure(`start the background process: see ${join(logs, 'background.log')}`)),
    );
    child.stdout?.once('data', () => {
      resolve();
      child.stdout?.destroy();
    });
  });
}
