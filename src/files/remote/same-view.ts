// Checks whether a server's shell sees the same files as its SFTP. On a NAS or in a container the same paths
// often lead to other files, and an SFTP server may run with other rights or another umask. launch.sh prints
// the shell's side.

import { allEnded } from '../../base/async';
import { fromKey, pathKey } from '../../base/byte-path';
import { joined } from '../../net/frames';
import { type Reader, unlessRefused } from '../file-system';
import type { HelperView } from '../helper/resident';
import { tryScript } from '../helper/script';
import type { StartCommand } from '../helper/session';
import { withFile } from '../look/compare';

const STATUS_BYTES = 8192;
const RIGHTS = /^(?:Uid|Gid|Groups|CapEff):.*$/gm;

export async function compareViews(fs: Reader): Promise<(preamble: string) => HelperView> {
  const readStatus = (): Promise<Buffer[]> =>
    withFile({ fs, path: fromKey('/proc/self/status') }, (file) => file.read(0, STATUS_BYTES));
  const [root, mounts, slices = []] = await allEnded([
    fs.stat(fromKey('/')).catch(unlessRefused),
    fs.readlink(fromKey('/proc/self/ns/mnt')).catch(unlessRefused),
    fs.hasRealFiles ? readStatus().catch(unlessRefused) : undefined,
  ]);
  const status = pathKey(joined(slices));
  const [, umask] = status.match(/^Umask:\s*([0-7]+)$/m) ?? [];
  return (preamble) => {
    const said = preamble.slice(preamble.lastIndexOf('\npaths '));
    const [, time, theirMounts] = said.match(/^paths (\d*) (.*)$/m) ?? [];
    const hasOtherMounts = !!theirMounts && theirMounts !== (mounts && pathKey(mounts));
    let hasSamePaths: boolean | undefined;
    if (hasOtherMounts) hasSamePaths = false;
    else if (time) hasSamePaths = root?.mtime === Number(time);
    const hasSameRights = `${said.match(RIGHTS)}` === `${status.match(RIGHTS)}`;
    return {
      hasSamePaths,
      mayReplaceSftp: hasSamePaths === true && hasSameRights && fs.hasRealFiles && !fs.isRoot,
      umask: umask === undefined ? undefined : Number.parseInt(umask, 8),
    };
  };
}

export async function hasSamePaths(fs: Reader, start: StartCommand, signal?: AbortSignal): Promise<boolean> {
  const [output, viewOf] = await allEnded([
    tryScript(start, { script: ':', seconds: 30, signal }),
    compareViews(fs),
  ]);
  return output !== undefined && viewOf(output.preamble).hasSamePaths === true;
}
