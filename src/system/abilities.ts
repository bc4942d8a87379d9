// The features that only some operating systems support.
import { Failure } from '../base/errors';
import { isLinux, isMac, isWindows } from './platform';

const ABILITIES = {
  /** sshdeck drives ssh through a ControlMaster connection, which Windows' own ssh does not support. */
  "the system's ssh": !isWindows,
  'an SSH3 host': !isWindows,
  'a mount': !isWindows,
  'a Unix socket': !isWindows,
  'a subnet tunnel': isLinux,
  suspending: !isWindows,
  /** Showing another program's prompts in sshdeck, which takes pseudo-terminals and askpass scripts. */
  'relaying questions': !isWindows,
  'running sh': !isWindows,
  'copying ACLs': isLinux,
  'the keychain': isMac,
};

export type Ability = keyof typeof ABILITIES;

function systemName(): string {
  if (isWindows) return 'Windows';
  if (isMac) return 'macOS';
  return isLinux ? 'Linux' : process.platform;
}

export const SYSTEM_NAME = systemName();

export const canUse = (ability: Ability): boolean => ABILITIES[ability];

/** Throws, with a message for the user, if this operating system lacks the feature. */
export function requireAbility(ability: Ability): void {
  if (!canUse(ability)) throw new Failure(`${ability} does not work on ${SYSTEM_NAME}`);
}
