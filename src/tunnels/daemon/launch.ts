import { spawn } from 'node:child_process';
import { closeSync, mkdirSync, openSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Failure, reason } from '../../base/errors';
import type { Environment } from '../../ssh/environment';
import { BUILD_FOLDER } from './build';

const MAX_LOG_BYTES = 512 * 1024;

function openLog(path: string): number {
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    // Append unless the log has grown too large, since it may say why the last daemon died.
    const isLong = (statSync(path, { throwIfNoEntry: false })?.size ?? 0) > MAX_LOG_BYTES;
    return openSync(path, isLong ? 'w' : 'a', 0o600);
  } catch (error) {
    throw new Failure(`write ${path}: ${reason(error)}`);
  }
}

/**
 * Starts the daemon, and resolves once it, or another that won the race, is listening. The new daemon takes
 * over from one of another build.
 */
export function launchDaemon({
  variables,
  paths,
  configFile,
}: Pick<Environment, 'variables' | 'paths' | 'configFile'>): Promise<void> {
  const path = join(paths.state, 'logs', 'background.log');
  const log = openLog(path);
  const child = spawn(
    process.execPath,
    [join(BUILD_FOLDER, 'daemon.cjs'), ...(configFile ? [configFile] : [])],
    {
      env: variables,
      cwd: '/',
      detached: true,
      windowsHide: true,
      stdio: ['ignore', 'pipe', log],
    },
  );
  closeSync(log);
  child.unref();
  return new Promise((resolve, reject) => {
    child.on('error', reject);
    child.stdout?.once('close', () => reject(new Failure(`start the background process: see ${path}`)));
    child.stdout?.once('data', () => {
      resolve();
      child.stdout?.destroy();
    });
  });
}
