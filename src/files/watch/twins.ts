import { readdir } from 'node:fs/promises';
import { mapLimited } from '../../base/async';
import { fromKey, joinPath } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import { uncheckedPath } from '../../system/local-paths';
import { foldName } from '../name-folding';
import { ancestorsOf } from '../paths';

/**
 * Widens a changed path to a whole folder where names may clash. If the source has both `x/a` and `x/A`, a
 * change at or under either becomes a change to `x`. The target may treat the two as one name, and a sync can
 * detect that only by comparing all of `x`.
 */
export async function widenForNameClashes(root: Buffer, paths: string[]): Promise<string[]> {
  const spellings = new Map<string, string[]>();
  const folders = new Set(paths.flatMap((path) => ['', ...ancestorsOf(path)]));
  await mapLimited([...folders], 16, async (folder) => {
    // A folder that cannot be listed is gone or unreadable, which its sync deals with.
    const names = await readdir(uncheckedPath(joinPath(root, fromKey(folder))), 'latin1').catch(ignore);
    for (const name of names ?? []) {
      const key = `${folder}/${foldName(name)}`;
      spellings.set(key, [...(spellings.get(key) ?? []), name]);
    }
  });
  return paths.map((path) => {
    const names = path.split('/');
    const depth = names.findIndex((name, at) =>
      spellings.get(`${names.slice(0, at).join('/')}/${foldName(name)}`)?.some((other) => other !== name),
    );
    return depth < 0 ? path : names.slice(0, depth).join('/');
  });
}
