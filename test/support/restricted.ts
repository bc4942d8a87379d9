// Ways to be less than all-powerful, for tests that are run as root.
import { readlinkSync } from 'node:fs';
import { until } from './sandbox';
import { SFTP_SERVER } from './sshd';

/** Under this prefix, modes bind root as they bind anyone. */
export const UNPRIVILEGED =
  process.getuid() === 0 ? ['setpriv', '--bounding-set=-all', '--inh-caps=-all'] : [];
export const UNPRIVILEGED_SFTP = [...UNPRIVILEGED, SFTP_SERVER].join(' ');

/**
 * Puts a small disk at `remote/disk`, in a mount namespace that all later programs of the sandbox share. Resolves
 * to the path by which the test itself reaches it. It takes root.
 */
export async function smallDisk(box, options) {
  const point = box.folder('remote/disk');
  const { pid } = box.start('unshare', ['--mount', 'sleep', 'infinity']).child;
  await until(() => readlinkSync(`/proc/${pid}/exe`).endsWith('sleep'));
  box.prefix = ['nsenter', `--target=${pid}`, '--mount', `--wd=${box.home}`];
  box.tool(...box.prefix, 'mount', '-t', 'tmpfs', '-o', options, 'tmpfs', point);
  return `/proc/${pid}/root${point}`;
}
