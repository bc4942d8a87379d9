import { statSync } from 'node:fs';
import { Failure } from '../../base/errors';
import { userId } from '../../system/accounts';
import { isPrivateGroup } from '../../system/groups';
import type { Variables } from '../../system/paths';

/** ssh will not read a config that others can change, since a config can run commands. */
export function checkOwner(file: string, variables: Variables): void {
  const stats = statSync(file);
  if (userId() === undefined || !stats.isFile()) return;
  const isOwn = stats.uid === 0 || stats.uid === userId();
  // Like Debian's ssh, this lets a group write if the file's owner is its only member.
  const isOpenToGroup = (stats.mode & 0o020) !== 0 && !isPrivateGroup(stats.gid, stats.uid, variables);
  if (!isOwn || isOpenToGroup || stats.mode & 0o002)
    throw new Failure(`read ${file}: others can change it; it must be your own, with mode 600 or 644`);
}
