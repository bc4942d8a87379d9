import { isUtf8 } from 'node:buffer';
import { Failure } from '../../base/errors';
import { completePath } from '../../files/glob';
import { LOCAL, siteName } from '../../files/site';
import { parseRemoteTarget } from '../../ssh/destination';
import { nativeText } from '../../system/local-paths';
import { pickBookmark, toggleBookmark } from '../bookmarks';
import { prompt } from '../dialogs/form';
import { Picker } from '../dialogs/picker';
import { type DeckServices, needSavedName } from '../pane';
import { placeOf } from './chosen';
import { ORDERS } from './listing';
import { orAsRoot } from './root';
import type { Side } from './side';

export function goTo(deck: DeckServices, side: Side): Promise<unknown> {
  const { fs, path } = placeOf(deck, side);
  const field = {
    label: 'Path',
    example: '/var/log, ~ or a folder here',
    complete: (text: string) => completePath(fs, text, path, true),
  };
  const go = (text: string): Promise<void> => orAsRoot(deck, side, (_, site) => side.visit(site, text));
  return deck.ask(prompt(`Go to a folder on ${fs.label}`, field, go));
}

export async function chooseHost(deck: DeckServices, side: Side): Promise<void> {
  const picked = await deck.pickSite('Show which host on this side?', true);
  if (picked) await side.visit(picked, picked === LOCAL ? '' : '~');
}

export async function chooseOrder(deck: DeckServices, side: Side): Promise<void> {
  const picked = await deck.ask(
    new Picker(
      'Sort by',
      ORDERS.map((order) => ({ label: order, note: order === side.order ? 'now' : '', value: order })),
    ),
  );
  if (picked) side.sortBy(picked.value);
}

export function bookmarkFolder(deck: DeckServices, side: Side): void {
  const { held, path } = placeOf(deck, side);
  if (held.site !== LOCAL) needSavedName(held.site);
  if (!isUtf8(path))
    throw new Failure('bookmark the folder: its name is not UTF-8, which config.toml cannot hold');
  // Only a URI can carry a port.
  const uri = `sftp://${siteName(held.site)}/${encodeURI(path.toString())}`;
  const bookmark =
    held.site === LOCAL ? nativeText(path) : held.site.port ? uri : `${siteName(held.site)}:${path}`;
  toggleBookmark(deck, 'files', bookmark);
}

export async function openBookmark(deck: DeckServices, side: Side): Promise<void> {
  const bookmark = await pickBookmark(deck, 'files', deck.keymap.keyFor('files', 'bookmark'));
  if (bookmark === undefined) return;
  const remote = parseRemoteTarget(bookmark);
  await side.visit(remote?.destination ?? LOCAL, remote?.path ?? bookmark);
}
