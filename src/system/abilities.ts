// What cannot be had on every system.
import { Failure } from '../base/errors';
import { isLinux, isMac, isWindows } from './platform';

const ABILITIES = {
  /** Windows' own ssh has no master connections, which is how sshdeck uses ssh. */
  "the system's ssh": !isWindows,
  'an SSH3 host': !isWindows,
  'a mount': !isWindows,
  'a Unix socket': !isWindows,
  'a subnet tunnel': isLinux,
  suspending: !isWindows,
  /** Pseudo-terminals and askpass scripts, by which another program's questions come to us. */
  'relaying questions': !isWindows,
  'running sh': !isWindows,
  'copying ACLs': isLinux,
  'the keychain': isMac,
};

export type Ability = keyof typeof ABILITIES;

export const SYSTEM_NAME = isWindows ? 'Windows' : isMac ? 'macOS' : isLinux ? 'Linux' : process.platform;

export const canUse = (ability: Ability): boolean => ABILITIES[ability];

export function insistOn(ability: Ability): void {
  if (!canUse(ability)) throw new Failure(`${ability} does not work on ${SYSTEM_NAME}`);
}
