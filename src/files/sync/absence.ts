// Confirms that the source lacks a name before its copy is deleted. A listing is no proof: OpenSSH omits what
// it cannot stat.
import { mapLimited } from '../../base/async';
import { fromKey, pathKey } from '../../base/byte-path';
import { groupBy, inGroupsOf, zip } from '../../base/lists';
import { asRefusal, FileError, type Reader } from '../file-system';
import { listByRequests, look, lookThrough, spellingsIn } from '../look/look';
import { ABSENT, type Look } from '../look/results';
import type { Retry } from '../retry';

const BATCH = 1024;

/**
 * Looks at each path, counting only an exact match of its name. If its folder has vanished, the result is
 * unknown, not absent.
 */
export async function lookForExactly(fs: Reader, paths: Buffer[], retry: Retry): Promise<Look[]> {
  const looks: Look[] = [];
  for (const batch of inGroupsOf(BATCH, paths)) looks.push(...(await retry(() => look(fs, batch))));
  const all = zip(paths, looks).map(([path, seen], index) => ({ path, seen, index }));
  const byFolder = groupBy(all, ({ path }) => pathKey(fs.paths.parent(path)));
  await mapLimited([...byFolder], 256, async ([key, group]) => {
    const folder = fromKey(key);
    const stats = await retry(() => lookThrough(fs, folder)).catch(asRefusal);
    if (stats instanceof FileError || stats?.kind !== 'folder') {
      const cause =
        stats instanceof FileError ? stats : new FileError('list', fs.describe(folder), 'it has gone');
      for (const { index } of group) looks[index] = { state: 'unknown', cause };
      return;
    }
    const present = group.filter(({ seen }) => seen.state === 'present');
    if (present.length === 0) return;
    // A case-insensitive source answers lstat for any spelling of a name, so check the spelling in a listing.
    const listing = await retry(() => listByRequests(fs, folder));
    for (const { path, index } of present) {
      const name = fs.paths.name(path);
      if (listing.state === 'unknown') looks[index] = listing;
      else if (!listing.entries.has(name) && spellingsIn(listing, name).length > 0) looks[index] = ABSENT;
    }
  });
  return looks;
}
