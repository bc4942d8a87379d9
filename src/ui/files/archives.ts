import { isPlainName, joinPath, nameOf } from '../../base/byte-path';
import { Failure } from '../../base/errors';
import { printable } from '../../base/text';
import { formatOf, pack, stemOf, unpack } from '../../files/archive/archive';
import { lookUp } from '../../files/look/look';
import { prompt } from '../dialogs/form';
import { Unavailable } from '../pane';
import { whileBusy } from './busy';
import { currentPathOf, describeItems, openFolderOf, outermostOf } from './chosen';
import type { FilesServices } from './services';
import type { FilesSide } from './side';

async function askName(
  deck: FilesServices,
  side: FilesSide,
  title: string,
  field: { label: string; value: string },
  isArchive: boolean,
): Promise<Buffer | undefined> {
  const { fs, path } = openFolderOf(deck, side);
  const check = async (name: string): Promise<void> => {
    if (!isPlainName(name)) throw new Failure('A name cannot be empty, or have a / in it.');
    if (isArchive && !formatOf(name))
      throw new Failure('End it in .tar.gz, .zip, .tar, .tar.xz or .tar.bz2.');
    if (await lookUp(fs, joinPath(path, name))) throw new Failure('That name is taken.');
  };
  const answer = await deck.ask(prompt(title, field, check));
  return answer && joinPath(path, answer.text);
}

export async function packChosen(deck: FilesServices, side: FilesSide): Promise<void> {
  const { fs, path } = openFolderOf(deck, side);
  const items = outermostOf(side);
  const names = items.map(({ entry }) => entry.name);
  const stem = nameOf(names.length === 1 ? (names[0] as Buffer) : path).toString() || 'archive';
  const archive = await askName(
    deck,
    side,
    `Pack ${describeItems(items)}`,
    { label: 'Archive', value: `${stem}.tar.gz` },
    true,
  );
  if (!archive) return;
  await whileBusy(deck, 'Packing', (signal) => pack({ fs, path }, names, archive, signal));
  side.marks.clear();
  await side.reload(nameOf(archive));
  deck.messages.say(`Packed ${printable(nameOf(archive))}.`);
}

export async function unpackCurrent(deck: FilesServices, side: FilesSide): Promise<void> {
  const { fs } = openFolderOf(deck, side);
  const path = currentPathOf(deck, side);
  const name = nameOf(path).toString();
  if ((await fs.stat(path)).kind !== 'file') throw new Unavailable('Move to a tar or zip archive first.');
  const folder = await askName(
    deck,
    side,
    `Unpack ${printable(name)}`,
    { label: 'New folder', value: stemOf(name) },
    false,
  );
  if (!folder) return;
  await whileBusy(deck, 'Unpacking', (signal) => unpack({ fs, path }, folder, signal));
  await side.reload(nameOf(folder));
  deck.messages.say(`Unpacked into ${printable(nameOf(folder))}.`);
}
