// Which machine this is. A home may be shared between several, whose process ids mean nothing to each other.
import { readFileSync, readlinkSync, statfsSync, statSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { orNone } from '../base/errors';
import { isOwnDisk } from './disks';
import { isLinux, isMac } from './platform';

/** Linux gives this number to the processes that are in no container. */
const FIRST_PID_NAMESPACE = 'pid:[4026531836]';

/** A laptop's may change with its network. */
export const machineName = (): string => hostname();

/** Empty where the system has none that is quick to read. */
export function machineId(): string {
  const [id] = orNone(() => (isLinux ? [readFileSync('/etc/machine-id', 'latin1').trim()] : []));
  return id || (isLinux ? hostname() : '');
}

function isUnshared(folder: string): boolean {
  if (isMac) return statSync(folder).dev === statSync('/var').dev;
  return isOwnDisk(statfsSync(folder).type) && readlinkSync('/proc/self/ns/pid') === FIRST_PID_NAMESPACE;
}

/** The name that this machine had when it first used that folder, if no other can be using it. Otherwise its present one. */
export function lastingNameIn(folder: string): string {
  const [name] = orNone(() => {
    if (!isUnshared(folder)) return [];
    // A copy of the folder on another machine has another number.
    const path = join(folder, `machine-${statSync(folder).ino}`);
    orNone(() => [writeFileSync(path, hostname(), { flag: 'wx', mode: 0o600 })]);
    return [readFileSync(path, 'utf8')];
  });
  return name || hostname();
}
