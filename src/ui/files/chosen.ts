// Gets the folder or items that an action applies to. If there are none, each function throws `Unavailable`,
// saying what to do first.

import { joinPath } from '../../base/byte-path';
import { plural } from '../../base/format';
import { printable } from '../../base/text';
import type { FileSystem } from '../../files/file-system';
import { ancestorsOf } from '../../files/paths';
import { need, Unavailable } from '../pane';
import type { ListedEntry } from './listing';
import type { FilesServices } from './services';
import type { FilesSide, ShownFolder } from './side';

export function openFolderOf(deck: FilesServices, side: FilesSide): ShownFolder & { fs: FileSystem } {
  const place = need(
    side.place,
    `There is no folder on that side. Press ${deck.keymap.keyFor('files', 'host')} there to choose a host.`,
  );
  return { ...place, fs: place.held.fs };
}

export const currentOf = (side: FilesSide): ListedEntry => need(side.current, 'Move to a file first.');

export const currentPathOf = (deck: FilesServices, side: FilesSide): Buffer =>
  joinPath(openFolderOf(deck, side).path, currentOf(side).entry.name);

export function chosenOf(side: FilesSide): ListedEntry[] {
  if (side.chosen.length === 0) throw new Unavailable('Move to a file first, or mark some.');
  return side.chosen;
}

/**
 * Drops the items that are inside another of the items. Search results may hold both a folder and its
 * contents.
 */
export function outermostOf(side: FilesSide, items = chosenOf(side)): ListedEntry[] {
  const keys = new Set(items.map(({ key }) => key));
  return items.filter(({ key }) => !ancestorsOf(key).some((folder) => keys.has(folder)));
}

export const describeItems = (items: ListedEntry[]): string =>
  items.length === 1 && items[0] ? printable(items[0].entry.name) : plural(items.length, 'item');
