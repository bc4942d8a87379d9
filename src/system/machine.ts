// Identifies this machine. A home folder may be shared between machines, and a pid from one means nothing on
// another.
import { readFileSync, readlinkSync, statfsSync, statSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { emptyOnError } from '../base/errors';
import { isLocalDiskType } from './disks';
import { isLinux, isMac } from './platform';

/** The id of Linux's initial PID namespace, which processes outside any container are in. */
const FIRST_PID_NAMESPACE = 'pid:[4026531836]';

/** The host name. On a laptop it may change with the network. */
export const machineName = (): string => hostname();

/**
 * /etc/machine-id on Linux, or failing that the host name. Empty on other systems, which have no id that is
 * quick to read.
 */
export function machineId(): string {
  const [id] = emptyOnError(() => (isLinux ? [readFileSync('/etc/machine-id', 'latin1').trim()] : []));
  return id || (isLinux ? hostname() : '');
}

/** Whether the folder is on a local disk and, on Linux, this process is outside any container. */
function isUnshared(folder: string): boolean {
  if (isMac) return statSync(folder).dev === statSync('/var').dev;
  return (
    isLocalDiskType(statfsSync(folder).type) && readlinkSync('/proc/self/ns/pid') === FIRST_PID_NAMESPACE
  );
}

/**
 * A name for this machine that survives changes of host name. If no other machine can be using `folder`, this
 * is the host name that was saved there on first use. Otherwise it is the current host name.
 */
export function stableMachineName(folder: string): string {
  const [name] = emptyOnError(() => {
    if (!isUnshared(folder)) return [];
    // The inode number is in the file's name, so that a copy of the folder on another machine does not reuse
    // the file.
    const path = join(folder, `machine-${statSync(folder).ino}`);
    emptyOnError(() => [writeFileSync(path, hostname(), { flag: 'wx', mode: 0o600 })]);
    return [readFileSync(path, 'utf8')];
  });
  return name || hostname();
}
