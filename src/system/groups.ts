import { readFileSync } from 'node:fs';
import { errorCode, orNone } from '../base/errors';
import type { Variables } from './paths';
import { isLinux } from './platform';
import { outputOf } from './programs';

/** A config may include thousands of files, and is read for each login. */
const KEPT_MILLISECONDS = 5000;

let latest: { key: string; isPrivate: boolean; at: number } | undefined;

/** The rows of the system's list of accounts or groups, which may come from a directory server. */
export function rowsOf(database: 'passwd' | 'group', keys: string[], variables: Variables): string[][] {
  const read = (): string => {
    try {
      return outputOf('getent', [database, ...keys], variables);
    } catch (error) {
      if (errorCode(error) !== 'ENOENT') throw error;
      return readFileSync(`/etc/${database}`, 'utf8');
    }
  };
  return orNone(() => read().split('\n')).map((line) => line.split(':'));
}

function lookUp(gid: number, uid: number, variables: Variables): boolean {
  const group = rowsOf('group', [`${gid}`], variables).find(([, , id]) => id === `${gid}`);
  if (!group) return false;
  const listed = group[3]?.split(',').filter(Boolean) ?? [];
  const accounts = rowsOf('passwd', [], variables);
  const members = [
    ...accounts.filter(([, , , primary]) => primary === `${gid}`),
    ...listed.map((member) => accounts.find(([name]) => name === member)),
  ];
  return members.length > 0 && members.every((account) => account?.[2] === `${uid}`);
}

/** Whether an account is a group's only member. On a Mac everyone is in "staff", and the lists do not show it. */
export function isPrivateGroup(gid: number, uid: number, variables: Variables): boolean {
  if (!isLinux) return false;
  const key = JSON.stringify([gid, uid, variables]);
  if (latest?.key !== key || Date.now() - latest.at > KEPT_MILLISECONDS)
    latest = { key, isPrivate: lookUp(gid, uid, variables), at: Date.now() };
  return latest.isPrivate;
}
