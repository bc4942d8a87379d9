import { readFileSync } from 'node:fs';
import { emptyOnError, errorCode } from '../base/errors';
import type { Variables } from './paths';
import { isLinux } from './platform';
import { outputOf } from './programs';

/**
 * How long the last answer of `isPrivateGroup` is cached. It may be asked for each of thousands of files that
 * an ssh config includes, at every login.
 */
const KEPT_MILLISECONDS = 5000;

let latest: { key: string; isPrivate: boolean; at: number } | undefined;

/**
 * The entries of the passwd or group database, split into fields. It uses getent, which also covers a
 * directory server, and reads the file in /etc if there is no getent. Empty if the lookup fails.
 */
export function accountEntries(
  database: 'passwd' | 'group',
  keys: string[],
  variables: Variables,
): string[][] {
  const read = (): string => {
    try {
      return outputOf('getent', [database, ...keys], variables);
    } catch (error) {
      if (errorCode(error) !== 'ENOENT') throw error;
      return readFileSync(`/etc/${database}`, 'utf8');
    }
  };
  return emptyOnError(() => read().split('\n')).map((line) => line.split(':'));
}

function lookUp(gid: number, uid: number, variables: Variables): boolean {
  const group = accountEntries('group', [`${gid}`], variables).find(([, , id]) => id === `${gid}`);
  if (!group) return false;
  const listed = group[3]?.split(',').filter(Boolean) ?? [];
  const accounts = accountEntries('passwd', [], variables);
  const members = [
    ...accounts.filter(([, , , primary]) => primary === `${gid}`),
    ...listed.map((member) => accounts.find(([name]) => name === member)),
  ];
  return members.length > 0 && members.every((account) => account?.[2] === `${uid}`);
}

/**
 * Whether `uid` is the only member of the group `gid`. Always false outside Linux: on a Mac every user is in
 * "staff", and the group database does not show that.
 */
export function isPrivateGroup(gid: number, uid: number, variables: Variables): boolean {
  if (!isLinux) return false;
  const key = JSON.stringify([gid, uid, variables]);
  if (latest?.key !== key || Date.now() - latest.at > KEPT_MILLISECONDS)
    latest = { key, isPrivate: lookUp(gid, uid, variables), at: Date.now() };
  return latest.isPrivate;
}
