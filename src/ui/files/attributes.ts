// Showing and changing an entry's mode, owner and size.

import { mapLimited } from '../../base/async';
import { isPlainName, joinPath } from '../../base/byte-path';
import { Failure, ignore } from '../../base/errors';
import { formatMode } from '../../base/file-mode';
import { formatSize, plural } from '../../base/format';
import { inGroupsOf, zip } from '../../base/lists';
import { printable } from '../../base/text';
import type { AccountKind } from '../../files/accounts';
import { commitOrFail } from '../../files/commit/commit';
import type { Operation } from '../../files/commit/operations';
import { type FileSystem, type Listed, listAll, type Stats } from '../../files/file-system';
import { measureFolder } from '../../files/find';
import { listTree, MAX_DEPTH } from '../../files/look/tree';
import { timestamp } from '../../storage/log-file';
import { Form } from '../dialogs/form';
import { Sheet } from '../dialogs/sheet';
import type { Row } from '../widgets/line';
import { labelled } from '../widgets/wrapping';
import { whileBusy } from './busy';
import { chosenOf, currentPathOf, describeItems, openFolderOf } from './chosen';
import type { ListedEntry } from './listing';
import { orAsRoot } from './root';
import type { FilesServices } from './services';
import type { FilesSide } from './side';

const AT_ONCE = 256;
const LISTINGS_AT_ONCE = 32;
const SET_GROUP_ID = 0o2000;
const WITHIN = ['no', 'yes, with x only on folders and programs', 'yes, exactly this mode'] as const;

/** Whether a mode lets a folder's owner list and enter it. */
const canOwnerList = (mode: number): boolean => (mode & 0o500) === 0o500;

const octal = (mode: number): string => (mode & 0o7777).toString(8).padStart(3, '0');

/**
 * The stats of the items, following symlinks. A symlink's own mode and owner mean nothing, and it is its
 * target that will change.
 */
const behindLinks = (fs: FileSystem, folder: Buffer, items: ListedEntry[]): Promise<Listed[]> =>
  mapLimited(items, AT_ONCE, async ({ entry }) => {
    const path = joinPath(folder, entry.name);
    return { path, stats: entry.kind === 'link' ? await fs.stat(path) : entry };
  });

async function linkWarnings(fs: FileSystem, folder: Buffer, items: ListedEntry[]): Promise<string[]> {
  const [first, ...others] = items.filter(({ entry }) => entry.kind === 'link');
  if (!first) return [];
  const real = await fs.realpath(joinPath(folder, first.entry.name));
  const more = others.length > 0 ? ` The same goes for ${plural(others.length, 'other link')}.` : '';
  return [`${printable(first.entry.name)} is a link, so this changes ${printable(real)}.${more}`];
}

function oneOrMany(values: string[]): { value: string | undefined; example: string } {
  const different = [...new Set(values)];
  return { value: different.length === 1 ? different[0] : '', example: `now ${different.join(', ')}` };
}

export async function changeMode(deck: FilesServices, side: FilesSide): Promise<void> {
  const { fs, path } = openFolderOf(deck, side);
  const items = chosenOf(side);
  const files = await behindLinks(fs, path, items);
  const hasFolder = items.some(({ entry }) => entry.kind === 'folder');
  const form = new Form<'mode' | 'within'>(`Permissions of ${describeItems(items)}`, {
    intro: await linkWarnings(fs, path, items),
    fields: [
      { name: 'mode', label: 'Mode', ...oneOrMany(files.map(({ stats }) => octal(stats.mode))) },
      ...(hasFolder ? [{ name: 'within', label: 'All within too', choices: WITHIN } as const] : []),
    ],
    async submit(values) {
      if (!/^[0-7]{3,4}$/.test(values.mode.trim()))
        throw new Failure('A mode is three or four octal digits, such as 644.');
      const typed = values.mode.trim();
      const mode = Number.parseInt(typed, 8);
      const isDeep = hasFolder && values.within !== 'no';
      const modeOf = (stats: Stats): number => {
        // Like chmod, a three-digit mode keeps a folder's set-group-id bit, since shared folders depend on
        // it.
        const kept = stats.kind === 'folder' && typed.length === 3 ? stats.mode & SET_GROUP_ID : 0;
        return kept | (isDeep && values.within === WITHIN[1] ? likeCapitalX(mode, stats) : mode);
      };
      await orAsRoot(deck, side, async (fs) => {
        const folders = zip(items, files).filter(([{ entry }]) => entry.kind === 'folder');
        for (const [, folder] of isDeep ? folders : [])
          await setModesWithin(fs, folder, modeOf, form.closing);
        await commitOrFail(
          fs,
          files.map(({ path, stats }) => ({
            kind: 'update',
            path,
            expected: 'anything',
            attributes: { mode: modeOf(stats) },
          })),
        );
      });
    },
  });
  await deck.askIn('files', form);
  await side.reload();
}

/**
 * Like chmod's X: a folder can be entered by whoever may read it, and a file is executable only if it already
 * was.
 */
function likeCapitalX(mode: number, { kind, mode: old }: Stats): number {
  const searchable = mode | ((mode & 0o444) >> 2);
  if (kind === 'folder') return searchable;
  return old & 0o111 ? searchable & 0o777 : mode & 0o666;
}

/** Sets the mode of everything under a folder. Symlinks are skipped, since SFTP would follow them. */
async function setModesWithin(
  fs: FileSystem,
  top: Listed,
  modeOf: (stats: Stats) => number,
  signal: AbortSignal,
): Promise<void> {
  const setModes = async (entries: Listed[]): Promise<void> => {
    for (const batch of inGroupsOf(AT_ONCE, entries)) {
      signal.throwIfAborted();
      const updates = batch.map(
        ({ path, stats }): Operation => ({
          kind: 'update',
          path,
          expected: stats,
          attributes: { mode: modeOf(stats) },
        }),
      );
      await commitOrFail(fs, updates);
    }
  };
  const list = async ({ path }: Listed): Promise<Listed[]> =>
    (await listAll(fs, path))
      .filter(({ name, kind }) => kind !== 'link' && isPlainName(name))
      .map((stats) => ({ path: joinPath(path, stats.name), stats }));
  const levels: Listed[][] = [];
  for (let folders = [top]; folders.length > 0; ) {
    signal.throwIfAborted();
    if (levels.length >= MAX_DEPTH) throw new Failure(`It is over ${MAX_DEPTH} folders deep.`);
    // If a folder is unreadable now and the new mode makes it readable, chmod it before listing it.
    await setModes(folders.filter(({ stats }) => !canOwnerList(stats.mode) && canOwnerList(modeOf(stats))));
    const level = (await mapLimited(folders, LISTINGS_AT_ONCE, list)).flat();
    levels.push(level);
    folders = level.filter(({ stats }) => stats.kind === 'folder');
  }
  // The deepest level goes first, since the new mode may make a folder inaccessible.
  for (const level of levels.reverse()) await setModes(level);
}

export async function changeOwner(deck: FilesServices, side: FilesSide): Promise<void> {
  const { fs, path } = openFolderOf(deck, side);
  const items = chosenOf(side);
  const files = await behindLinks(fs, path, items);
  const { accounts } = fs;
  const now = (kind: AccountKind): string =>
    oneOrMany(files.map(({ stats }) => accounts.nameOf(kind, kind === 'user' ? stats.uid : stats.gid)))
      .example;
  const idOf = async (kind: AccountKind, text: string): Promise<number | undefined> => {
    const id = text === '' ? undefined : await accounts.idOf(kind, text);
    if (text !== '' && id === undefined)
      throw new Failure(`No ${kind} "${text}" was found. Its number will do too.`);
    return id;
  };
  const hasFolder = items.some(({ entry }) => entry.kind === 'folder');
  const form = new Form(`Owner of ${describeItems(items)}`, {
    intro: ['An empty field changes nothing.', ...(await linkWarnings(fs, path, items))],
    fields: [
      { name: 'user', label: 'Owner', example: now('user') },
      { name: 'group', label: 'Group', example: now('group') },
      ...(hasFolder ? [{ name: 'within', label: 'All within too', choices: ['no', 'yes'] } as const] : []),
    ],
    async submit(values) {
      const [user = '', group = values.group] = values.user.trim().split(':');
      const owner = { uid: await idOf('user', user), gid: await idOf('group', group.trim()) };
      await orAsRoot(deck, side, (fs) =>
        setOwner(fs, path, items, owner, values.within === 'yes', form.closing),
      );
    },
  });
  await deck.askIn('files', form);
  await side.reload();
}

async function setOwner(
  fs: FileSystem,
  folder: Buffer,
  items: ListedEntry[],
  { uid, gid }: Pick<Stats, 'uid' | 'gid'>,
  isRecursive: boolean,
  signal: AbortSignal,
): Promise<void> {
  for (const { entry } of items) {
    const path = joinPath(folder, entry.name);
    const top = { path, stats: await fs.stat(path) };
    const all = isRecursive && entry.kind === 'folder' ? await listTree(fs, top, signal) : [top];
    const updates = all.flatMap(({ path, stats }): Operation[] => {
      const owner = { uid: uid ?? stats.uid, gid: gid ?? stats.gid };
      // Skip symlinks, which SFTP would follow, perhaps out of the folder. SFTP also sets uid and gid only
      // together.
      if (stats.kind === 'link' || (owner.uid === stats.uid && owner.gid === stats.gid)) return [];
      if (owner.uid === undefined || owner.gid === undefined)
        throw new Failure('The server tells no owners, so give both.');
      return [{ kind: 'update', path, expected: 'anything', attributes: owner }];
    });
    for (const batch of inGroupsOf(AT_ONCE, updates)) {
      signal.throwIfAborted();
      await commitOrFail(fs, batch);
    }
  }
}

export async function showDetails(deck: FilesServices, side: FilesSide): Promise<void> {
  const { fs } = openFolderOf(deck, side);
  const path = currentPathOf(deck, side);
  const stats = await fs.lstat(path);
  const isLink = stats.kind === 'link';
  // A symlink that cannot be read or followed is still described, without those facts.
  const [content, real] = await Promise.all([
    isLink ? fs.readlink(path).catch(ignore) : undefined,
    isLink
      ? fs
          .stat(path)
          .then(() => fs.realpath(path))
          .catch(ignore)
      : undefined,
    fs.accounts.lookUpNames(stats),
  ]);
  const account = (kind: AccountKind, id: number | undefined): string | undefined =>
    id === undefined ? undefined : [...new Set([fs.accounts.nameOf(kind, id), `${id}`])].join(', ');
  const realText = real ? printable(real) : 'nothing that can be reached';
  const facts = {
    path: fs.describe(path),
    kind: stats.kind === 'other' ? 'a device, pipe or socket' : stats.kind,
    'points at': content && printable(content),
    'leads to': isLink ? realText : undefined,
    size: stats.kind === 'file' ? `${formatSize(stats.size)}, ${plural(stats.size, 'byte')}` : undefined,
    mode: `${formatMode(stats.mode)}, ${octal(stats.mode)}`,
    owner: account('user', stats.uid),
    group: account('group', stats.gid),
    modified: timestamp(new Date(stats.mtime * 1000)),
    'last read': timestamp(new Date(stats.atime * 1000)),
  };
  const layOut = (width: number): Row[] =>
    Object.entries(facts).flatMap(([label, value]) => (value ? labelled(label, value, 12, width) : []));
  await deck.askIn('files', new Sheet('Details', layOut));
}

/** Measures the chosen items. Each folder's size then shows in its row until the side is listed again. */
export async function measure(deck: FilesServices, side: FilesSide): Promise<void> {
  const { fs, path } = openFolderOf(deck, side);
  const items = chosenOf(side);
  const total = { bytes: 0, files: 0, unreadable: 0 };
  await whileBusy(deck, 'Measuring', async (signal) => {
    for (const item of items) {
      const { name } = item.entry;
      // A broken symlink is counted as itself.
      const behind =
        item.entry.kind === 'link' ? await fs.stat(joinPath(path, name)).catch(ignore) : undefined;
      const { kind, size } = behind ?? item.entry;
      const own = { bytes: kind === 'file' ? size : 0, files: 1, unreadable: 0 };
      if (kind === 'folder')
        Object.assign(own, await measureFolder({ fs, path: joinPath(path, name) }, signal));
      if (kind === 'folder') item.measured = `${own.unreadable > 0 ? '>' : ''}${formatSize(own.bytes)}`;
      for (const key of ['bytes', 'files', 'unreadable'] as const) total[key] += own[key];
      deck.changed();
    }
  });
  const missed =
    total.unreadable > 0 ? `, and ${plural(total.unreadable, 'folder')} that could not be read` : '';
  deck.messages.say(
    `${describeItems(items)}: ${formatSize(total.bytes)} in ${plural(total.files, 'file')}${missed}.`,
  );
}
