// Making, renaming and deleting: each asks what it needs to, does it, and lists the folder again.
import { posix } from 'node:path';
import { fromKey, isPlainName, joinPath, nameOf, parentOf, pathKey } from '../../base/byte-path';
import { Failure } from '../../base/errors';
import { formatSize, plural } from '../../base/format';
import { printable } from '../../base/text';
import { commitOrFail } from '../../files/commit/commit';
import { removeListed } from '../../files/commit/removal';
import { type FileSystem, isDenied, type Listed, listAll } from '../../files/file-system';
import { lookUp } from '../../files/look/look';
import { listTree } from '../../files/look/tree';
import { foldName } from '../../files/name-folding';
import { prompt } from '../dialogs/form';
import { confirmation } from '../dialogs/sheet';
import { type DeckServices, need } from '../pane';
import { whileBusy } from './busy';
import { currentOf, describeItems, outermostOf, placeOf } from './chosen';
import { orAsRoot } from './root';
import type { Side } from './side';

const MAX_NAMES_SHOWN = 8;

interface Naming {
  title: string;
  value?: string;
  /** The new name goes into this entry's folder, which in the results of a search is not the side's own. */
  beside?: Buffer;
  use(fs: FileSystem, path: Buffer): Promise<void>;
  /** For a name that a disk which ignores case takes for that of `beside`. */
  respell?(fs: FileSystem, path: Buffer): Promise<void>;
}

async function isOtherSpelling(fs: FileSystem, path: Buffer, name: Buffer): Promise<boolean> {
  if (foldName(pathKey(nameOf(path))) !== foldName(pathKey(name))) return false;
  return !(await listAll(fs, parentOf(path))).some((entry) => entry.name.equals(nameOf(path)));
}

async function move(fs: FileSystem, from: Buffer, to: Buffer): Promise<void> {
  const staged = { path: from, stats: await fs.lstat(from) };
  await commitOrFail(fs, [{ kind: 'place', path: to, expected: 'nothing', staged }]);
}

async function askNewName(
  deck: DeckServices,
  side: Side,
  { title, value, beside, use, respell }: Naming,
): Promise<void> {
  const { path } = placeOf(deck, side);
  const relative = (text: string): Buffer =>
    fromKey(posix.join(posix.dirname(beside ? pathKey(beside) : '.'), pathKey(Buffer.from(text))));
  const answer = await deck.ask(
    prompt(title, { label: 'Name', value }, async (text) => {
      if (!isPlainName(Buffer.from(text))) throw new Failure('A name cannot be empty, or have a / in it.');
      await orAsRoot(deck, side, async (fs) => {
        const wanted = joinPath(path, relative(text));
        if (!(await lookUp(fs, wanted))) return use(fs, wanted);
        if (respell && beside && (await isOtherSpelling(fs, wanted, nameOf(beside))))
          return respell(fs, wanted);
        throw new Failure('That name is taken.');
      });
    }),
  );
  if (answer) await side.reload(relative(answer.text));
}

export function rename(deck: DeckServices, side: Side): Promise<void> {
  const { path } = placeOf(deck, side);
  const { name } = currentOf(side).entry;
  return askNewName(deck, side, {
    ...{ title: `Rename ${printable(name)}`, value: nameOf(name).toString(), beside: name },
    use: (fs, to) => move(fs, joinPath(path, name), to),
    // Some servers rename over a name by removing it first, which here is the file itself.
    async respell(fs, to) {
      const between = Buffer.concat([to, Buffer.from('.renaming')]);
      await move(fs, joinPath(path, name), between);
      await move(fs, between, to);
    },
  });
}

export function makeFolder(deck: DeckServices, side: Side): Promise<void> {
  return askNewName(deck, side, { title: 'New folder', use: (fs, path) => fs.makeFolder(path) });
}

export function makeLink(deck: DeckServices, side: Side): Promise<void> {
  const { name } = need(side.current, 'Move to the file that the link is to point at.').entry;
  return askNewName(deck, side, {
    ...{ title: `New link to ${printable(name)}`, beside: name },
    use: (fs, path) => fs.link('symbolic', nameOf(name), path),
  });
}

export async function remove(deck: DeckServices, side: Side): Promise<void> {
  const { path } = placeOf(deck, side);
  const items = outermostOf(side);
  const doomed = await orAsRoot(deck, side, (fs) =>
    whileBusy(deck, 'Counting', async (signal) => {
      const trees: Listed[][] = [];
      for (const { entry } of items)
        trees.push(await listTree(fs, { path: joinPath(path, entry.name), stats: entry }, signal));
      return trees.flat();
    }),
  );
  const files = doomed.filter(({ stats }) => stats.kind !== 'folder');
  const folders = doomed.length - files.length;
  const count = `${plural(files.length, 'file')}${folders > 0 ? ` and ${plural(folders, 'folder')}` : ''}`;
  const size = formatSize(files.reduce((sum, file) => sum + file.stats.size, 0));
  const question = [
    `Delete ${describeItems(items)} from ${placeOf(deck, side).fs.describe(path)}?`,
    `That is ${count}, ${size}. It cannot be undone.`,
    ...(items.length > 1
      ? ['', ...items.slice(0, MAX_NAMES_SHOWN).map(({ entry }) => printable(entry.name))]
      : []),
    ...(items.length > MAX_NAMES_SHOWN ? [`and ${items.length - MAX_NAMES_SHOWN} more`] : []),
  ];
  if (!(await deck.askIn('files', confirmation('Delete', question, 'delete')))) return;
  await orAsRoot(deck, side, async (fs) => {
    const failures = await whileBusy(deck, 'Deleting', (signal) =>
      removeListed(fs, doomed, { signal }),
    ).finally(() => side.reload());
    const failure = failures.find(isDenied) ?? failures[0];
    if (failure && failures.length > 1) failure.message += ` (and ${failures.length - 1} more)`;
    if (failure) throw failure;
  });
  deck.messages.say(`Deleted ${count}.`);
}
