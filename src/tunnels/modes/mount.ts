import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { mkdir, realpath, stat } from 'node:fs/promises';
import { promisify } from 'node:util';
import { sleep, within } from '../../base/async';
import { Cancelled, errorCode, Failure, ignore, reason } from '../../base/errors';
import { findProgram } from '../../base/programs';
import type { Connection } from '../../ssh/connection';
import type { Forwarder, TunnelHost } from './forwarder';
import { answers, isMounted } from './mount-table';

const MOUNT_SECONDS = 30;
const UNMOUNT_MILLISECONDS = 2000;
const isLinux = process.platform === 'linux';

/**
 * A remote folder mounted by sshfs, whose SFTP runs over our connection. sshfs exits when that stream ends,
 * so the mount goes with the link, or with us, and no dead mount point is left.
 *
 * This process carries the mount's data, so it must never touch the mount point while that is mounted.
 */
export class Mount implements Forwarder {
  private sshfs: { child: ChildProcess; cleared: Promise<unknown> } | undefined;

  constructor(
    private readonly host: TunnelHost,
    private point: string,
    private readonly folder: string,
  ) {}

  async open(): Promise<void> {
    if (!findProgram('sshfs', this.host.environment.variables)) {
      throw new Failure(
        `a mount needs sshfs (${isLinux ? 'apt install sshfs' : 'install macFUSE and sshfs'})`,
      );
    }
    if (isLinux && !(await stat('/dev/fuse').catch(ignore)))
      throw new Failure(
        'a mount needs FUSE, and there is no /dev/fuse (apt install fuse3, then modprobe fuse)',
      );
    if ((await isMounted(this.point)) && (await answers(this.point))) throw this.taken();
    if (errorCode(await stat(this.point).catch((error: unknown) => error)) === 'ENOTCONN')
      await this.unmount();
    await mkdir(this.point, { recursive: true }).catch((error: unknown) => {
      throw new Failure(`make the mount point ${this.point}: ${reason(error)}`);
    });
    this.point = await realpath(this.point);
    if (await isMounted(this.point)) throw this.taken();
  }

  async attach(connection: Connection): Promise<void> {
    const { host, point } = this;
    await this.close();
    const channel = await connection.subsystem('sftp');
    channel.window.growWithUse();
    channel.stderr.resume();
    const options = [
      'passive',
      'idmap=user',
      `fsname=${connection.host.name.replaceAll(',', '')}`,
      ...(isLinux ? ['auto_unmount'] : []),
    ];
    const child = spawn(
      'sshfs',
      ['-f', '-o', options.join(), `:${this.folder.replace(/^~(\/|$)/, '')}`, point],
      { env: host.environment.variables, detached: true, cwd: '/' },
    );
    let said = '';
    let wasMounted = false;
    child.stderr.on('data', (text) => {
      said = (said + text).slice(-1000);
    });
    child.stdout.on('data', (chunk: Buffer) => host.traffic.count(chunk.length, 0)).pipe(channel);
    channel
      .on('data', (chunk: Buffer) => host.traffic.count(0, chunk.length))
      .pipe(child.stdin.on('error', ignore));
    channel.on('close', () => child.stdin.destroy());
    const exited = new Promise<boolean>((resolve) =>
      child.on('close', (status) => resolve(status === 0)).on('error', () => resolve(false)),
    );
    const cleared = exited.then(async () => {
      channel.destroy();
      if (wasMounted) await this.unmount();
    });
    this.sshfs = { child, cleared };

    const failure = (): Error =>
      new Failure(
        `mount ${connection.host.name}:${this.folder}: ${
          said
            .trim()
            .split('\n')
            .at(-1)
            ?.replace(/^:.*: /, '') || 'sshfs stopped'
        }`,
      );
    const mounted = async (): Promise<void> => {
      while (!((await isMounted(point)) && (await answers(point)) && (await isMounted(point))))
        if ((await Promise.race([exited, sleep(20)])) !== undefined)
          throw connection.isOpen ? failure() : await connection.closed;
    };
    await within(
      MOUNT_SECONDS * 1000,
      mounted(),
      () => new Failure(`mount on ${point}: sshfs did not finish in time`),
    );
    wasMounted = true;
    void exited.then(async (isClean) => {
      await cleared;
      if (!connection.isOpen || this.sshfs?.child !== child) return;
      // A clean exit while the link is up means that the user unmounted it.
      if (isClean && !channel.readableEnded) host.fail(new Cancelled('it was unmounted'));
      else this.attach(connection).catch((error: unknown) => connection.isOpen && host.fail(error));
    });
  }

  async close(): Promise<void> {
    const { sshfs } = this;
    this.sshfs = undefined;
    if (!sshfs) return;
    sshfs.child.kill();
    const timer = setTimeout(() => sshfs.child.kill('SIGKILL'), UNMOUNT_MILLISECONDS);
    await sshfs.cleared.finally(() => clearTimeout(timer));
  }

  private taken(): Error {
    return new Failure(`mount on ${this.point}: something is mounted there already`);
  }

  /** Lazily, so that a program with a file open there cannot keep it dead. Usually it has gone already. */
  private async unmount(): Promise<void> {
    const [program, ...flags] = isLinux ? ['fusermount3', '-uz'] : ['umount', '-f'];
    await promisify(execFile)(program as string, [...flags, this.point], {
      env: this.host.environment.variables,
    }).catch(ignore);
  }
}
