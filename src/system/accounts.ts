import { userInfo } from 'node:os';
import { emptyOnError } from '../base/errors';
import { accountEntries } from './groups';
import type { Variables } from './paths';
import { isMac, isWindows } from './platform';
import { outputOf } from './programs';

let account: { name: string; home?: string } | undefined;

/** Undefined on Windows. */
export const userId = (): number | undefined => process.getuid?.();

/** The effective uid and gid, which new files will belong to. Both are undefined on Windows. */
export const effectiveIds = (): { uid?: number; gid?: number } => ({
  uid: process.geteuid?.(),
  gid: process.getegid?.(),
});

/**
 * The current user's passwd entry. A container may have none, and then the name comes from the environment.
 */
export function localAccount(): { name: string; home?: string } {
  if (account) return account;
  try {
    const { username, homedir } = userInfo();
    // Windows' own ssh logs in with the name in lower case.
    account = { name: isWindows ? username.toLowerCase() : username, home: homedir };
  } catch {
    account = { name: process.env.USER ?? process.env.LOGNAME ?? 'unknown' };
  }
  return account;
}

/**
 * Another user's home folder, or undefined if it is not known. This asks `id` or `getent`, because a Mac, or
 * a machine with a directory server, keeps its users out of /etc/passwd.
 */
export function homeOfUser(name: string, variables: Variables): string | undefined {
  if (isWindows || name.startsWith('-')) return undefined;
  if (isMac) return emptyOnError(() => outputOf('id', ['-P', name], variables).split(':'))[8];
  return accountEntries('passwd', [name], variables).find(([each]) => each === name)?.[5];
}
