// Looking at a mount that this process serves. A thread that waits on it could never be answered after a kill, and
// would keep the process, and so the mount, hanging for good. So only other processes ever touch it.
import { execFile } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { promisify } from 'node:util';

const run = promisify(execFile);

/** `point` has no symlink in it. */
export async function isMounted(point: string): Promise<boolean> {
  if (process.platform !== 'linux') return (await run('/sbin/mount')).stdout.includes(` on ${point} (`);
  const escaped = point.replace(
    /[ \t\n\\]/g,
    (blank) => `\\${blank.charCodeAt(0).toString(8).padStart(3, '0')}`,
  );
  return (await readFile('/proc/self/mounts', 'utf8'))
    .split('\n')
    .some((line) => line.split(' ')[1] === escaped);
}

/** sshfs mounts first, and only then asks the server for the folder. */
export function answers(point: string): Promise<boolean> {
  return run('/bin/sh', ['-c', 'test -d "$1/."', 'sh', point]).then(Boolean, () => false);
}
