import { stat } from 'node:fs/promises';
import { pathKey } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import { childOf, type Located, listAll, unlessRefused } from '../file-system';
import type { IsExcluded } from '../sync/excludes';

/**
 * Tells a folder from another that has taken its name, such as the one under a mount. Undefined if there is none.
 * A disk may give a deleted folder's number to the very next one, so the time of its making counts too.
 */
export async function identityOf(path: Buffer): Promise<string | undefined> {
  const stats = await stat(path).catch(ignore);
  return stats?.isDirectory() ? `${stats.dev} ${stats.ino} ${stats.birthtimeMs}` : undefined;
}

export async function holdsAnyFile(source: Located, isExcluded: IsExcluded, folder = ''): Promise<boolean> {
  const entries = (await listAll(source.fs, childOf(source, folder).path).catch(unlessRefused)) ?? [];
  const wanted = entries
    .map(({ name, kind }) => ({ relative: `${folder}${pathKey(name)}`, isFolder: kind === 'folder' }))
    .filter(({ relative, isFolder }) => !isExcluded(relative, isFolder));
  if (wanted.some(({ isFolder }) => !isFolder)) return true;
  for (const { relative } of wanted) if (await holdsAnyFile(source, isExcluded, `${relative}/`)) return true;
  return false;
}
