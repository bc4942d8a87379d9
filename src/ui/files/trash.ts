// The deck's use of the trash: finding it, and listing it to restore from or to empty.

import { dirname } from 'node:path';
import { plural } from '../../base/format';
import { printable } from '../../base/text';
import type { Located } from '../../files/file-system';
import { LOCAL, type Site, siteName } from '../../files/site';
import { trashFor, trashOf } from '../../files/trash/locate';
import type { Trash, Trashed } from '../../files/trash/trash';
import { settingsFor } from '../../storage/preferences';
import { treePath } from '../../system/local-paths';
import { confirmation } from '../dialogs/sheet';
import { Unavailable } from '../pane';
import { whileBusy } from './busy';
import { openFolderOf } from './chosen';
import type { FilesServices } from './services';
import type { FilesSide } from './side';
import { TrashDialog } from './trash-dialog';

/** XDG_DATA_HOME on this machine, which is the parent of sshdeck's data folder. Undefined for a server. */
const dataFolderOf = ({ environment }: FilesServices, site: Site): Buffer | undefined =>
  site === LOCAL ? treePath(dirname(environment.paths.data)) : undefined;

/** Like `trashFor`, unless the settings turn the trash off. */
export async function findTrash(
  deck: FilesServices,
  site: Site,
  { fs, path }: Located,
): ReturnType<typeof trashFor> {
  const names = site === LOCAL ? [] : [siteName(site), site.host];
  if (!settingsFor(deck.preferences, ...names).trash) return 'the trash is turned off';
  return trashFor(fs, path, dataFolderOf(deck, site));
}

async function removeForGood(
  deck: FilesServices,
  trash: Trash,
  items: Trashed[],
  question: string,
): Promise<void> {
  if (!(await deck.ask(confirmation('Delete for good', [question, 'It cannot be undone.'], 'delete'))))
    return;
  await whileBusy(deck, 'Deleting', (signal) => trash.remove(items, signal));
  deck.messages.say(`Deleted ${plural(items.length, 'item')} for good.`);
}

export async function showTrash(deck: FilesServices, side: FilesSide): Promise<void> {
  const { fs, held } = openFolderOf(deck, side);
  const trash = await side.awaiting(trashOf(fs, dataFolderOf(deck, held.site)));
  if (typeof trash === 'string') throw new Unavailable(`There is no trash: ${trash}.`);
  const items = await side.awaiting(whileBusy(deck, 'Reading the trash', (signal) => trash.list(signal)));
  if (items.length === 0) throw new Unavailable(`The trash of ${fs.label} is empty.`);
  const { action, item } = (await deck.askIn('files', new TrashDialog(fs.label, items))) ?? {};
  if (!item) return;
  const name = printable(item.origin ?? item.path);
  if (action === 'delete') return removeForGood(deck, trash, [item], `Delete ${name} from the trash?`);
  if (action === 'empty')
    return removeForGood(
      deck,
      trash,
      items,
      `Empty the trash of ${fs.label}, with its ${plural(items.length, 'item')}?`,
    );
  await trash.restore([item]);
  deck.messages.say(`Restored ${name}.`);
}
