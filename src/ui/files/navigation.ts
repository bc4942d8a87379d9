import { isUtf8 } from 'node:buffer';
import { joinPath, nameOf, normalizePath, parentOf, pathKey } from '../../base/byte-path';
import { Failure } from '../../base/errors';
import { plural } from '../../base/format';
import { printable } from '../../base/text';
import { unlessRefused } from '../../files/file-system';
import { completePath } from '../../files/glob';
import { LOCAL, siteName } from '../../files/site';
import { parseRemoteTarget } from '../../ssh/destination';
import { nativeText } from '../../system/local-paths';
import { pickBookmark, toggleBookmark } from '../bookmarks';
import { copyToClipboard } from '../clipboard';
import { prompt } from '../dialogs/form';
import { Picker } from '../dialogs/picker';
import { needSavedName } from '../pane';
import { openFolderOf } from './chosen';
import { ORDERS } from './listing';
import { orAsRoot } from './root';
import type { FilesServices } from './services';
import type { FilesSide } from './side';

export function goTo(deck: FilesServices, side: FilesSide): Promise<unknown> {
  const { fs, path } = openFolderOf(deck, side);
  const field = {
    label: 'Path',
    example: '/var/log, ~ or a path from here',
    complete: (text: string) => completePath(fs, text, path, true),
  };
  const go = (text: string): Promise<void> =>
    orAsRoot(deck, side, async (now, site) => {
      const wanted = normalizePath(await now.resolve(text, path));
      // If stat is refused, assume a folder. Listing it then reports the real error.
      const kind = (await now.stat(wanted).catch(unlessRefused))?.kind ?? 'folder';
      if (kind === 'folder') return side.visit(site, text);
      if (pathKey(nameOf(wanted)).startsWith('.')) side.showHidden = true;
      return side.visit(site, parentOf(wanted), nameOf(wanted));
    });
  return deck.ask(prompt(`Go to a folder on ${fs.label}`, field, go));
}

export async function chooseHost(deck: FilesServices, side: FilesSide): Promise<void> {
  const picked = await deck.pickSite('Show which host on this side?', true);
  if (picked) await side.visit(picked, picked === LOCAL ? '' : '~');
}

export async function chooseOrder(deck: FilesServices, side: FilesSide): Promise<void> {
  const picked = await deck.ask(
    new Picker(
      'Sort by',
      ORDERS.map((order) => ({ label: order, note: order === side.order ? 'now' : '', value: order })),
    ),
  );
  if (picked) side.sortBy(picked.value);
}

export function bookmarkFolder(deck: FilesServices, side: FilesSide): void {
  const { held, path } = openFolderOf(deck, side);
  if (held.site !== LOCAL) needSavedName(held.site);
  if (!isUtf8(path))
    throw new Failure('bookmark the folder: its name is not UTF-8, which config.toml cannot hold');
  // Only a URI can carry a port.
  const uri = `sftp://${siteName(held.site)}/${encodeURI(path.toString())}`;
  let bookmark = `${siteName(held.site)}:${path}`;
  if (held.site === LOCAL) bookmark = nativeText(path);
  else if (held.site.port) bookmark = uri;
  toggleBookmark(deck, 'files', bookmark);
}

export async function openBookmark(deck: FilesServices, side: FilesSide): Promise<void> {
  const bookmark = await pickBookmark(deck, 'files', deck.keymap.keyFor('files', 'bookmark'));
  if (bookmark === undefined) return;
  const remote = parseRemoteTarget(bookmark);
  await side.visit(remote?.destination ?? LOCAL, remote?.path ?? bookmark);
}

export function copyPaths(deck: FilesServices, side: FilesSide): void {
  const { fs, path } = openFolderOf(deck, side);
  const paths = side.chosen.length > 0 ? side.chosen.map(({ entry }) => joinPath(path, entry.name)) : [path];
  const texts = paths.map((each) => (fs.isRemote ? each.toString() : nativeText(each)));
  // Refuse odd characters: pasted into a shell, a newline in a name from the server would run what follows
  // it.
  const odd = paths.find((each) => printable(each) !== each.toString());
  if (odd) throw new Failure(`copy the path: ${printable(odd)} is not plain text`);
  copyToClipboard(
    deck,
    texts.join('\n'),
    `Copied ${texts.length === 1 ? texts[0] : plural(texts.length, 'path')}`,
  );
}
