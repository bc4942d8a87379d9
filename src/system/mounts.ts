// FUSE on Linux, and macFUSE on a Mac.
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { promisify } from 'node:util';
import { Failure, ignore } from '../base/errors';
import type { Variables } from './paths';
import { isLinux } from './platform';
import { findProgram } from './programs';

const run = promisify(execFile);

export function requireSshfs(variables: Variables): void {
  if (!findProgram('sshfs', variables))
    throw new Failure(`a mount needs sshfs (${isLinux ? 'apt install sshfs' : 'install macFUSE and sshfs'})`);
  if (isLinux && !existsSync('/dev/fuse'))
    throw new Failure(
      'a mount needs FUSE, and there is no /dev/fuse (apt install fuse3, then modprobe fuse)',
    );
}

/**
 * The sshfs option for speaking SFTP on stdin and stdout. sshfs 2, which macFUSE has, knows only the old
 * name.
 */
export async function passiveOption(env: Variables): Promise<string> {
  const help = await run('sshfs', ['-h'], { env }).catch(
    (error: { stdout?: string; stderr?: string }) => error,
  );
  return /-o slave/.test(`${help.stdout}${help.stderr}`) ? 'slave' : 'passive';
}

export async function isInMountTable(path: string): Promise<boolean> {
  if (!isLinux) return (await run('/sbin/mount')).stdout.includes(` on ${path} (`);
  const escaped = path.replace(
    /[ \t\n\\]/g,
    (blank) => `\\${blank.charCodeAt(0).toString(8).padStart(3, '0')}`,
  );
  return (await readFile('/proc/self/mounts', 'utf8'))
    .split('\n')
    .some((line) => line.split(' ')[1] === escaped);
}

/**
 * Unmounts lazily (or by force on a Mac), so that a program with an open file cannot keep a dead mount in
 * place. Best effort: the path may be unmounted already.
 */
export async function forceUnmount(path: string, env: Variables): Promise<void> {
  const fusermount = findProgram('fusermount3', env) ?? 'fusermount';
  const [program, flag] = isLinux ? [fusermount, '-uz'] : ['/sbin/umount', '-f'];
  await run(program, [flag, path], { env }).catch(ignore);
}
