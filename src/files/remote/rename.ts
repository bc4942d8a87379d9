import { errorCode } from '../../base/errors';
import type { SftpClient } from '../../sftp/client';
import { ignoreStatus } from '../../sftp/codec';
import { asidePath } from '../partial-name';
import { POSIX_PATHS } from '../paths';
import { toStats } from './attributes';

export const POSIX_RENAME = 'posix-rename@openssh.com';

export const renameOver = (client: SftpClient, from: Buffer, to: Buffer): Promise<void> =>
  client.supports(POSIX_RENAME) ? client.posixRename(from, to) : renameInSteps(client, from, to);

/**
 * SFTP's own RENAME will not replace a file, so the old one is moved aside first, and put back if the rename
 * then fails.
 */
async function renameInSteps(client: SftpClient, from: Buffer, to: Buffer): Promise<void> {
  try {
    await client.rename(from, to);
  } catch (error) {
    // If the lstat is refused, nothing is known to be in the way, and the rename's error is reported.
    const inTheWay = errorCode(error) === 'EIO' && (await client.stat('lstat', to).catch(ignoreStatus));
    if (!inTheWay || toStats(inTheWay).kind === 'folder') throw error;
    const aside = asidePath(POSIX_PATHS, from, to);
    // Remove any file that an interrupted run left at the temporary name. An error is ignored: usually there
    // is no such file, and if there is one that cannot be removed, the rename below fails.
    await client.remove('remove', aside).catch(ignoreStatus);
    await client.rename(to, aside);
    await client.rename(from, to).catch(async (again: unknown) => {
      await client.rename(aside, to);
      throw again;
    });
    await client.remove('remove', aside);
  }
}
