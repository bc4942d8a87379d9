import { type ChildProcess, spawn } from 'node:child_process';
import { sleep, withTimeout } from '../../base/async';
import { Cancelled, Failure, ignore, LinkError } from '../../base/errors';
import type { Connection } from '../../ssh/connection';
import { passiveOption, requireSshfs } from '../../system/mounts';
import { SH } from '../../system/shell';
import type { Ending, Forwarder, TunnelHost } from './forwarder';
import { MountPoint } from './mount-point';
import { SftpRelay } from './sftp-relay';

const MOUNT_SECONDS = 30;
const UNMOUNT_MILLISECONDS = 2000;

interface Sshfs {
  child: ChildProcess;
  /** Resolves to true if sshfs exited with status 0. */
  exited: Promise<boolean>;
  hasMounted: boolean;
}

/**
 * At EOF on its stdin, sshfs unmounts, which leaves what looks like an empty folder. So a shell holds that
 * stdin open and, if this process dies, kills sshfs first. The dead mount then gives errors, even to root.
 */
function leaveDeadIfKilled(sshfs: ChildProcess): void {
  const watcher = spawn(SH, ['-c', `read -r _; kill -9 ${sshfs.pid}`], {
    stdio: ['pipe', 'ignore', 'ignore', sshfs.stdin],
    detached: true,
    cwd: '/',
  }).on('error', ignore);
  sshfs.on('exit', () => watcher.kill('SIGKILL'));
}

/**
 * A remote folder mounted by sshfs, whose SFTP runs over our connection. It stays mounted while the
 * connection is down.
 */
export class Mount implements Forwarder {
  private readonly relay: SftpRelay;
  private point: MountPoint | undefined;
  private sshfs: Sshfs | undefined;

  constructor(
    private readonly host: TunnelHost,
    private readonly path: string,
    private readonly folder: string,
  ) {
    this.relay = new SftpRelay(host);
  }

  async open(): Promise<void> {
    const { variables } = this.host.environment;
    requireSshfs(variables);
    this.point = await MountPoint.at(this.path, variables);
  }

  async attach(connection: Connection): Promise<void> {
    const channel = await connection.subsystem('sftp');
    channel.window.growWithUse();
    channel.stderr.resume();
    const folder = { path: this.remotePath || '.', label: `mount ${connection.host.name}:${this.folder}` };
    await this.relay.use(channel, folder, (cause) => this.host.reattach(cause));
    if (!this.sshfs && this.point) await this.mount(this.point, connection.host.name);
  }

  /**
   * Unless the user stopped the tunnel, the mount is left dead, so that it gives errors instead of looking
   * like an empty folder.
   */
  async close(ending: Ending): Promise<void> {
    const { sshfs, point } = this;
    this.sshfs = undefined;
    const leavesDead = ending !== 'stopped' && sshfs?.hasMounted;
    sshfs?.child.kill(leavesDead ? 'SIGKILL' : 'SIGTERM');
    const timer = setTimeout(() => sshfs?.child.kill('SIGKILL'), UNMOUNT_MILLISECONDS);
    if (!leavesDead) sshfs?.child.stdin?.end();
    await sshfs?.exited;
    clearTimeout(timer);
    this.relay.close();
    if (sshfs && !leavesDead) await point?.unmount();
    await point?.release({ staysGuarded: ending !== 'stopped' });
    if (ending === 'stopped') await point?.clear();
  }

  private get remotePath(): string {
    return this.folder.replace(/^~(\/|$)/, '');
  }

  private async mount(point: MountPoint, name: string): Promise<void> {
    const { host } = this;
    const passive = await passiveOption(host.environment.variables);
    await point.prepare();
    host.signal.throwIfAborted();
    const options = [passive, 'idmap=user', `fsname=${name.replaceAll(',', '')}`];
    const args = ['-f', '-o', options.join(), `:${this.remotePath}`, point.path];
    const child = spawn('sshfs', args, { env: host.environment.variables, detached: true, cwd: '/' });
    let stderrTail = '';
    child.stderr.on('data', (text) => {
      stderrTail = (stderrTail + text).slice(-1000);
    });
    this.relay.serve(child.stdout, child.stdin.on('error', ignore));
    const exited = new Promise<boolean>((resolve) =>
      child.on('close', (status) => resolve(status === 0)).on('error', () => resolve(false)),
    );
    const sshfs = { child, exited, hasMounted: false };
    this.sshfs = sshfs;

    // Wait until the mount responds. Being in the mount table is not enough, since sshfs mounts first and
    // only then asks the server for the folder.
    const mounted = async (): Promise<void> => {
      while (
        !(await point.isMounted()) ||
        (await point.problem()) !== undefined ||
        !(await point.isMounted())
      ) {
        if ((await Promise.race([exited, sleep(20)])) === undefined) continue;
        const why = stderrTail
          .trim()
          .split('\n')
          .at(-1)
          ?.replace(/^:.*: /, '');
        throw new Failure(`mount ${name}:${this.folder}: ${why || 'sshfs stopped'}`);
      }
    };
    await withTimeout(
      MOUNT_SECONDS * 1000,
      mounted(),
      () => new Failure(`mount on ${point.path}: sshfs did not finish in ${MOUNT_SECONDS} s`),
    );
    sshfs.hasMounted = true;
    if (child.stdin.writable) leaveDeadIfKilled(child);
    await point.guard();
    void exited.then((isClean) => {
      if (this.sshfs !== sshfs) return;
      this.sshfs = undefined;
      this.relay.close();
      if (isClean) host.fail(new Cancelled('it was unmounted'));
      else host.reattach(new LinkError('sshfs stopped'));
    });
  }
}
