import { mapLimited } from '../../../base/async';
import { joinPath } from '../../../base/byte-path';
import { plural } from '../../../base/format';
import type { Stats } from '../../../files/file-system';
import { Unavailable } from '../../pane';
import { openFolderOf } from '../chosen';
import type { FilesServices } from '../services';
import type { FilesSide } from '../side';

const AT_ONCE = 256;

/** Times are compared in whole seconds, which is all that SFTP reports. */
const differs = (one: Stats, other: Stats): boolean =>
  one.kind !== other.kind ||
  (one.kind === 'file' && (one.size !== other.size || Math.floor(one.mtime) !== Math.floor(other.mtime)));

/** The keys of the first side's symlinks that the second side lacks, or has with a different target. */
async function differingLinks(deck: FilesServices, sides: FilesSide[]): Promise<Set<string>> {
  const [ours, theirs] = await Promise.all(
    sides.map(async (side) => {
      const { fs, path } = openFolderOf(deck, side);
      const links = side.items.filter(({ entry }) => entry.kind === 'link');
      return new Map(
        await mapLimited(
          links,
          AT_ONCE,
          async ({ key, entry }) => [key, await fs.readlink(joinPath(path, entry.name))] as const,
        ),
      );
    }),
  );
  return new Set([...(ours ?? [])].flatMap(([key, target]) => (theirs?.get(key)?.equals(target) ? [] : key)));
}

/**
 * Marks the entries that only one side has, and the files whose size or time differs. It does not look inside
 * folders.
 */
export async function compareSides(deck: FilesServices, side: FilesSide, other: FilesSide): Promise<void> {
  for (const each of [side, other]) openFolderOf(deck, each);
  if (side.search !== undefined || other.search !== undefined)
    throw new Unavailable('The results of a search cannot be compared.');
  await side.awaiting(Promise.all([side.reload(), other.reload()]));
  const links = await side.awaiting(differingLinks(deck, [side, other]));
  const mark = (on: FilesSide, against: FilesSide): void => {
    const theirs = new Map(against.items.map(({ key, entry }) => [key, entry]));
    on.marks.clear();
    for (const { key, entry } of on.shown) {
      const counterpart = theirs.get(key);
      if (!counterpart || differs(entry, counterpart) || links.has(key)) on.marks.add(key);
    }
  };
  mark(side, other);
  mark(other, side);
  const count = new Set([...side.marks, ...other.marks]).size;
  const hasFolders = side.shown.some(({ key, entry }) => entry.kind === 'folder' && !side.marks.has(key));
  const outcome =
    count === 0 ? 'No name shown differs in size or time.' : `Marked ${plural(count, 'difference')}.`;
  const deeper = hasFolders ? ` ${deck.keymap.keyFor('files', 'sync')} looks into folders too.` : '';
  deck.messages.say(outcome + deeper);
}
