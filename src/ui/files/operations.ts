// Changes within one folder: each asks what it needs to, does it, and lists the folder again.
import { Canceller } from '../../base/async';
import { isPlainName, joinPath } from '../../base/byte-path';
import { Failure } from '../../base/errors';
import { formatSize, plural } from '../../base/format';
import { printable } from '../../base/text';
import type { FileSystem } from '../../files/file-system';
import { lookUp } from '../../files/gate/look-up';
import { type Listed, listTree, removeListed } from '../../files/gate/removal';
import { prompt } from '../dialogs/form';
import { confirmation, Sheet } from '../dialogs/sheet';
import { type DeckServices, need, Unavailable } from '../pane';
import type { Item } from './listing';
import type { Place, Side } from './side';

const MAX_NAMES_SHOWN = 8;

export function placeOf(deck: DeckServices, side: Side): Place & { fs: FileSystem } {
  const place = need(
    side.place,
    `There is no folder on that side. Press ${deck.keymap.keyFor('files', 'host')} there to choose a host.`,
  );
  return { ...place, fs: place.held.fs };
}

export function chosenOf(side: Side): [Item, ...Item[]] {
  const [first, ...others] = side.chosen;
  if (!first) throw new Unavailable('Move to a file first, or mark some.');
  return [first, ...others];
}

const describeItems = (items: Item[]): string =>
  items.length === 1 && items[0] ? printable(items[0].entry.name) : plural(items.length, 'item');

/** Shows that something slow is under way, which Escape calls off. */
export async function whileBusy<T>(
  deck: DeckServices,
  title: string,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const [stop, done] = [new Canceller(), new Canceller()];
  const timer = setTimeout(
    () =>
      void deck
        .askIn('files', new Sheet(title, ['Working…'], { choices: [] }), done.signal)
        .then(() => stop.abort()),
    200,
  );
  return work(stop.signal).finally(() => {
    clearTimeout(timer);
    done.abort();
  });
}

async function askNewName(
  deck: DeckServices,
  side: Side,
  title: string,
  value: string,
  use: (path: Buffer) => Promise<void>,
): Promise<void> {
  const { fs, path } = placeOf(deck, side);
  const answer = await deck.ask(
    prompt(title, { label: 'Name', value }, async (text) => {
      if (!isPlainName(Buffer.from(text))) throw new Failure('A name cannot be empty, or have a / in it.');
      if (await lookUp(fs, joinPath(path, text))) throw new Failure('That name is taken.');
      await use(joinPath(path, text));
    }),
  );
  if (answer) await side.reload(Buffer.from(answer.text));
}

export function rename(deck: DeckServices, side: Side): Promise<void> {
  const { fs, path } = placeOf(deck, side);
  const { name } = need(side.current, 'Move to a file first.').entry;
  return askNewName(deck, side, `Rename ${printable(name)}`, name.toString(), (to) =>
    fs.rename(joinPath(path, name), to),
  );
}

export function makeFolder(deck: DeckServices, side: Side): Promise<void> {
  const { fs } = placeOf(deck, side);
  return askNewName(deck, side, 'New folder', '', (path) => fs.makeFolder(path));
}

export function makeLink(deck: DeckServices, side: Side): Promise<void> {
  const { fs } = placeOf(deck, side);
  const { name } = need(side.current, 'Move to the file that the link is to point at.').entry;
  return askNewName(deck, side, `New link to ${printable(name)}`, '', (path) =>
    fs.link('symbolic', name, path),
  );
}

export async function changeMode(deck: DeckServices, side: Side): Promise<void> {
  const { fs, path } = placeOf(deck, side);
  const items = chosenOf(side);
  // A link's own mode means nothing, and it is the file behind it that will change.
  const modes = new Set<string>();
  for (const { entry } of items) {
    const { mode } = entry.kind === 'link' ? await fs.stat(joinPath(path, entry.name)) : entry;
    modes.add((mode & 0o7777).toString(8).padStart(3, '0'));
  }
  const apply = async (text: string): Promise<void> => {
    if (!/^[0-7]{3,4}$/.test(text.trim()))
      throw new Failure('A mode is three or four octal digits, such as 644.');
    await Promise.all(
      items.map(({ entry }) =>
        fs.setAttributes(joinPath(path, entry.name), { mode: Number.parseInt(text, 8) }),
      ),
    );
  };
  const field = {
    label: 'Mode',
    value: modes.size === 1 ? [...modes][0] : '',
    example: `now ${[...modes].join(', ')}`,
  };
  if (await deck.askIn('files', prompt(`Permissions of ${describeItems(items)}`, field, apply)))
    await side.reload();
}

export async function remove(deck: DeckServices, side: Side): Promise<void> {
  const { fs, path } = placeOf(deck, side);
  const items = chosenOf(side);
  const trees: Listed[][] = [];
  await whileBusy(deck, 'Counting', async (signal) => {
    for (const { entry } of items)
      trees.push(await listTree(fs, { path: joinPath(path, entry.name), stats: entry }, signal));
  });
  const doomed = trees.flat();
  const files = doomed.filter(({ stats }) => stats.kind !== 'folder');
  const folders = doomed.length - files.length;
  const count = `${plural(files.length, 'file')}${folders > 0 ? ` and ${plural(folders, 'folder')}` : ''}`;
  const size = formatSize(files.reduce((sum, file) => sum + file.stats.size, 0));
  const question = [
    `Delete ${describeItems(items)} from ${fs.describe(path)}?`,
    `That is ${count}, ${size}. It cannot be undone.`,
    ...(items.length > 1
      ? ['', ...items.slice(0, MAX_NAMES_SHOWN).map(({ entry }) => printable(entry.name))]
      : []),
    ...(items.length > MAX_NAMES_SHOWN ? [`and ${items.length - MAX_NAMES_SHOWN} more`] : []),
  ];
  if (!(await deck.askIn('files', confirmation('Delete', question, 'delete')))) return;
  const [failure, ...others] = await whileBusy(deck, 'Deleting', (signal) =>
    removeListed(fs, doomed, { signal }),
  ).finally(() => side.reload());
  if (failure)
    throw new Failure(`${failure.message}${others.length > 0 ? ` (and ${others.length} more)` : ''}`);
  deck.messages.say(`Deleted ${count}.`);
}
