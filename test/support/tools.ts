import { existsSync } from 'node:fs';
import { findTool, openSshVersion } from '../../scripts/system-tools.js';

let skip = (reason) => {
  throw new Error(reason);
};

/** Called before each test with its own way to skip. Under TEST_SKIP_NOTHING a missing tool is a failure. */
export function skipWith(skipThisTest) {
  if (!process.env.TEST_SKIP_NOTHING) skip = skipThisTest;
}

export const skipTest = (reason) => skip(reason);

export function skipIfQuick() {
  if (process.env.TEST_QUICK) skipTest('the quick run starts no program');
}

/** Where a program or library is. If this machine lacks it, the test is skipped, and says so. */
export function need(name, current = undefined) {
  skipIfQuick();
  return findTool(name, current) ?? skip(`${name} is not on this machine`);
}

export const needFuse = () => (existsSync('/dev/fuse') ? '/dev/fuse' : skip('this machine has no /dev/fuse'));

export function needCurrentOpenSsh() {
  if (openSshVersion(true) < 10) skip('OpenSSH 10 is not on this machine');
}

export const rclone = (...flags) =>
  [need('rclone'), '--config=', 'serve sftp --stdio --log-level EMERGENCY', ...flags, '.'].join(' ');
