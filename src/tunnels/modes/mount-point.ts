// The local folder that a mount covers. Only child processes ever access the mounted file system. This
// process serves its requests, so a thread of ours that was waiting on it during a kill could never be
// answered, and would leave the process and the mount hanging for ever.
import { execFile } from 'node:child_process';
import { chmod, type FileHandle, mkdir, open, readlink, realpath, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { errorCode, Failure, ignore, reason } from '../../base/errors';
import { canUse } from '../../system/abilities';
import { forceUnmount, isInMountTable } from '../../system/mounts';
import type { Variables } from '../../system/paths';
import { standardPath } from '../../system/programs';
import { SH } from '../../system/shell';
import type { SavedTunnel } from '../saved';

const run = promisify(execFile);
const MAX_LINKS = 40;
const USUAL_MODE = 0o755;
/** The mode of a guarded folder: no permissions, with the sticky bit as a sign that sshdeck removed them. */
const GUARD_MODE = 0o1000;
/** Mounting needs permission to write to the folder, but not to list it. */
const MOUNTING_MODE = 0o1300;

export class MountPoint {
  /** A handle on the underlying folder, through which it can still be changed while the mount covers it. */
  private covered: { handle: FileHandle; mode: number; isGuarded: boolean } | undefined;

  private constructor(
    readonly path: string,
    private readonly variables: Variables,
  ) {}

  static async at(typed: string, variables: Variables): Promise<MountPoint> {
    let path = resolve(typed);
    for (let links = 0; links < MAX_LINKS; links++) {
      path = join(await realpath(dirname(path)).catch(() => dirname(path)), basename(path));
      const next = (await isInMountTable(path)) ? undefined : await readlink(path).catch(ignore);
      if (next === undefined) break;
      path = resolve(dirname(path), next);
    }
    return new MountPoint(path, variables);
  }

  isMounted(): Promise<boolean> {
    return isInMountTable(this.path);
  }

  /** Resolves to an error message if the mount does not respond, or to undefined if it does. */
  problem(): Promise<string | undefined> {
    // The kernel may answer ls from its cache, even for a dead mount, but always passes df on to sshfs.
    const looking = run(SH, ['-c', 'ls -dL "$1/." && df -P "$1/."', 'sh', this.path], {
      env: { PATH: standardPath(this.variables), LC_ALL: 'C' },
    });
    return looking.then(ignore, (error: { stderr?: string }) => error.stderr ?? '');
  }

  /** Unmounts a mount whose sshfs has gone, and undoes `guard`. */
  async clear(): Promise<void> {
    if ((await this.isMounted()) && (await this.problem())) await this.unmount();
    // If this fails, the folder stays guarded until `prepare`, which tries again and reports the error.
    if (!(await this.isMounted()) && (await this.isGuarded()))
      await chmod(this.path, USUAL_MODE).catch(ignore);
  }

  async prepare(): Promise<void> {
    await this.release({ staysGuarded: true });
    if ((await this.isMounted()) && (await this.problem())) await this.unmount();
    if (await this.isMounted())
      throw new Failure(`mount on ${this.path}: something is mounted there already`);
    try {
      await mkdir(this.path, { recursive: true });
      const isGuarded = await this.isGuarded();
      if (isGuarded) await chmod(this.path, USUAL_MODE);
      const handle = await open(this.path, 'r');
      this.covered = { handle, isGuarded, mode: (await handle.stat()).mode & 0o7777 };
      if (isGuarded) await handle.chmod(MOUNTING_MODE);
    } catch (error) {
      const why = errorCode(error) === 'EEXIST' ? 'it is not a folder' : reason(error);
      throw new Failure(`make the mount point ${this.path}: ${why}`);
    }
  }

  /**
   * Removes all permissions from the folder under the mount, so that after a crash it is not mistaken for an
   * empty folder. This is best effort: the user may not own the folder.
   */
  async guard(): Promise<void> {
    if (this.covered) this.covered.isGuarded = true;
    await this.covered?.handle.chmod(GUARD_MODE).catch(ignore);
  }

  async release({ staysGuarded }: { staysGuarded: boolean }): Promise<void> {
    const { covered } = this;
    this.covered = undefined;
    // Best effort, as in `guard`.
    await covered?.handle.chmod(staysGuarded && covered.isGuarded ? GUARD_MODE : covered.mode).catch(ignore);
    await covered?.handle.close();
  }

  private async isGuarded(): Promise<boolean> {
    const stats = await stat(this.path).catch(ignore);
    return !!stats?.isDirectory() && [GUARD_MODE, MOUNTING_MODE].includes(stats.mode & 0o1777);
  }

  async unmount(): Promise<void> {
    if (await this.isMounted()) await forceUnmount(this.path, this.variables);
  }
}

/** Cleans up the mount point of a tunnel that has failed or died, for `tunnel down`. */
export async function clearDeadMount(tunnel: SavedTunnel, variables: Variables): Promise<void> {
  if (tunnel.mode === 'mount' && canUse('a mount'))
    await (await MountPoint.at(tunnel.local.path, variables)).clear();
}
