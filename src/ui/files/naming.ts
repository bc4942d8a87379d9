// Creating and renaming entries. Each action asks for a name, makes the change, and lists the folder again.

import { posix } from 'node:path';
import { fromKey, isPlainName, joinPath, nameOf, parentOf, pathKey } from '../../base/byte-path';
import { Failure } from '../../base/errors';
import { printable } from '../../base/text';
import { type Move, moveAll, reversed } from '../../files/commit/moves';
import { type FileSystem, listAll } from '../../files/file-system';
import { lookUp } from '../../files/look/look';
import { makeFolders } from '../../files/make-folders';
import { foldName } from '../../files/name-folding';
import type { Site } from '../../files/site';
import { prompt } from '../dialogs/form';
import { need } from '../pane';
import { currentOf, openFolderOf } from './chosen';
import { orAsRoot } from './root';
import type { FilesServices } from './services';
import type { FilesSide } from './side';
import { type Change, type LastChange, requireUnchanged } from './undo';

interface Naming {
  title: string;
  value?: string;
  /**
   * The new name goes in the same folder as this entry. In search results, that is not the side's own folder.
   */
  beside?: Buffer;
  /** The name may be a path, such as a/b/c. */
  mayNest?: boolean;
  /** The name may end in a slash. */
  isFolder?: boolean;
  /**
   * Allow a name that differs from `beside` only in case. On a case-insensitive disk, such a name would
   * otherwise seem to be taken.
   */
  mayRespell?: boolean;
  use(fs: FileSystem, path: Buffer, site: Site): Promise<void>;
}

async function isOtherSpelling(fs: FileSystem, path: Buffer, name: Buffer): Promise<boolean> {
  if (foldName(pathKey(nameOf(path))) !== foldName(pathKey(name))) return false;
  return !(await listAll(fs, parentOf(path))).some((entry) => entry.name.equals(nameOf(path)));
}

async function askNewName(deck: FilesServices, side: FilesSide, naming: Naming): Promise<void> {
  const { title, value, beside, mayNest, isFolder, mayRespell, use } = naming;
  const { path } = openFolderOf(deck, side);
  const namesIn = (text: string): string[] =>
    mayNest ? (isFolder ? text.replace(/\/$/, '') : text).split('/') : [text];
  const relative = (names: string[]): Buffer =>
    fromKey(posix.join(posix.dirname(beside ? pathKey(beside) : '.'), pathKey(Buffer.from(names.join('/')))));
  const submit = async (text: string): Promise<void> => {
    if (!namesIn(text).every(isPlainName))
      throw new Failure(
        mayNest
          ? 'Give a name, or a path such as a/b from here.'
          : 'A name cannot be empty, or have a / in it.',
      );
    await orAsRoot(deck, side, async (fs, site) => {
      const wanted = joinPath(path, relative(namesIn(text)));
      const isTaken =
        (await lookUp(fs, wanted)) &&
        !(mayRespell && beside && (await isOtherSpelling(fs, wanted, nameOf(beside))));
      if (isTaken) throw new Failure('That name is taken.');
      await use(fs, wanted, site);
    });
  };
  const answer = await deck.ask(prompt(title, { label: 'Name', value }, submit));
  if (answer) await side.reload(relative(namesIn(answer.text).slice(0, 1)));
}

export function renaming(what: string, site: Site, moves: Move[]): Change {
  const undo = async (fs: FileSystem): Promise<void> => {
    await requireUnchanged(
      fs,
      moves.map(({ to, stats }) => ({ path: to, stats })),
    );
    await moveAll(fs, moves.map(reversed));
  };
  return { what: `the renaming of ${what}`, site, undo };
}

export function rename(deck: FilesServices, side: FilesSide, lastChange: LastChange): Promise<void> {
  const { name } = currentOf(side).entry;
  const from = joinPath(openFolderOf(deck, side).path, name);
  return askNewName(deck, side, {
    title: `Rename ${printable(name)}`,
    value: nameOf(name).toString(),
    beside: name,
    mayRespell: true,
    async use(fs, to, site) {
      const moves = [{ from, to, stats: await fs.lstat(from) }];
      await moveAll(fs, moves);
      lastChange.note(renaming(printable(name), site, moves));
    },
  });
}

export function makeFolder(deck: FilesServices, side: FilesSide): Promise<void> {
  return askNewName(deck, side, {
    title: 'New folder',
    mayNest: true,
    isFolder: true,
    use: (fs, path) => makeFolders(fs, path, 0o777),
  });
}

export function makeFile(deck: FilesServices, side: FilesSide): Promise<void> {
  const use = async (fs: FileSystem, path: Buffer): Promise<void> => {
    await makeFolders(fs, parentOf(path), 0o777);
    await (await fs.open(path, { access: 'create', mode: 0o666 })).close();
  };
  return askNewName(deck, side, { title: 'New file', mayNest: true, use });
}

export function makeLink(deck: FilesServices, side: FilesSide): Promise<void> {
  const { name } = need(side.current, 'Move to the file that the link is to point at.').entry;
  return askNewName(deck, side, {
    title: `New link to ${printable(name)}`,
    beside: name,
    use: (fs, path) => fs.link('symbolic', nameOf(name), path),
  });
}
