// Whether a path means to a server's shell what it means to its SFTP. On a NAS or in a container it often does not.
import { fromKey, pathKey } from '../../base/byte-path';
import { type FileSystem, unlessRefused } from '../file-system';

const MOUNTS = '/proc/self/ns/mnt';

/** Prints the time of the root folder and, on Linux, which set of mounts the shell has. Either may be empty. */
export const DESCRIBE_PATHS = `echo; echo "paths $(date -r / +%s) $(readlink ${MOUNTS})"`;

/** `output` has what `DESCRIBE_PATHS` printed. Undefined if the shell cannot say. */
export async function hasSamePaths(fs: FileSystem, output: Promise<string>): Promise<boolean | undefined> {
  const [said, root, mounts] = await Promise.all([
    output,
    fs.stat(fromKey('/')).catch(unlessRefused),
    fs.readlink(fromKey(MOUNTS)).catch(unlessRefused),
  ]);
  const [, time, theirMounts] = said.match(/^paths (\d*) (.*)$/m) ?? [];
  if (theirMounts && theirMounts !== (mounts && pathKey(mounts))) return false;
  return time ? root?.mtime === Number(time) : undefined;
}
