import { joinPath } from '../../base/byte-path';
import { formatSize, plural } from '../../base/format';
import { printable } from '../../base/text';
import { removeListed } from '../../files/commit/removal';
import { FileError, isDenied, type Listed } from '../../files/file-system';
import { listTree } from '../../files/look/tree';
import type { NoTrash } from '../../files/trash/locate';
import { Trash } from '../../files/trash/trash';
import { type Choice, Sheet } from '../dialogs/sheet';
import { whileBusy } from './busy';
import { describeItems, openFolderOf, outermostOf } from './chosen';
import type { ListedEntry } from './listing';
import { orAsRoot } from './root';
import type { FilesServices } from './services';
import type { FilesSide } from './side';
import { findTrash } from './trash';
import { type LastChange, requireUnchanged } from './undo';

const MAX_NAMES_SHOWN = 8;

/**
 * The trash to use, with the items by their real paths, which is how the trash records them. Or else the
 * reason that there is no trash.
 */
type TrashPlan = { trash: Trash; items: Listed[] } | NoTrash;

function countOf(doomed: Listed[]): string {
  const folders = doomed.filter(({ stats }) => stats.kind === 'folder').length;
  return `${plural(doomed.length - folders, 'file')}${folders > 0 ? ` and ${plural(folders, 'folder')}` : ''}`;
}

async function planTrashing(deck: FilesServices, side: FilesSide, chosen: ListedEntry[]): Promise<TrashPlan> {
  const { fs, path, held } = openFolderOf(deck, side);
  const found = await findTrash(deck, held.site, { fs, path });
  if (typeof found === 'string') return found;
  const { trash, real } = found;
  const items = chosen.map(({ entry }) => ({ path: joinPath(real, entry.name), stats: entry }));
  if (items.some((item) => trash.holds(item.path))) return 'it is in the trash already';
  return items.some((item) => trash.isWithin(item.path)) ? 'the trash is within it' : { trash, items };
}

function question(
  where: string,
  chosen: ListedEntry[],
  doomed: Listed[],
  trashPlan: TrashPlan,
): Sheet<'trash' | 'for good' | undefined> {
  const bytes = doomed.reduce((sum, { stats }) => sum + (stats.kind === 'folder' ? 0 : stats.size), 0);
  const hasTrash = typeof trashPlan !== 'string';
  const text = [
    `Delete ${describeItems(chosen)} from ${where}?`,
    `That is ${countOf(doomed)}, ${formatSize(bytes)}. ${hasTrash ? 'It can be had back from the trash.' : 'It cannot be undone.'}`,
    ...(hasTrash ? [] : [`The deletion is final, since ${trashPlan}.`]),
    ...(chosen.length > 1
      ? ['', ...chosen.slice(0, MAX_NAMES_SHOWN).map(({ entry }) => printable(entry.name))]
      : []),
    ...(chosen.length > MAX_NAMES_SHOWN ? [`and ${chosen.length - MAX_NAMES_SHOWN} more`] : []),
  ];
  const choices: Choice<'trash' | 'for good' | undefined>[] = [
    hasTrash
      ? { key: 'y', word: 'to the trash', value: 'trash' }
      : { key: 'y', word: 'delete', value: 'for good' },
    { key: 'D', word: hasTrash ? 'for good' : undefined, value: 'for good' },
    { key: 'n', value: undefined },
  ];
  return new Sheet('Delete', text, { choices, isGuarded: true });
}

function withCountOf([failure, ...others]: FileError[]): FileError | undefined {
  if (failure && others.length > 0) failure.message += ` (and ${others.length} more)`;
  return failure;
}

async function deleteForGood(deck: FilesServices, side: FilesSide, doomed: Listed[]): Promise<void> {
  await orAsRoot(deck, side, async (fs) => {
    const removing = whileBusy(deck, 'Deleting', (signal) => removeListed(fs, doomed, { signal }));
    const failures = await removing.finally(() => side.reload());
    const failure = withCountOf([
      ...failures.filter(isDenied),
      ...failures.filter((each) => !isDenied(each)),
    ]);
    if (failure) throw failure;
  });
  deck.messages.say(`Deleted ${countOf(doomed)}.`);
}

export async function remove(deck: FilesServices, side: FilesSide, lastChange: LastChange): Promise<void> {
  const { path } = openFolderOf(deck, side);
  const chosen = outermostOf(side);
  const what = `the deletion of ${describeItems(chosen)}`;
  const [trees, trashPlan] = await orAsRoot(deck, side, (fs) =>
    whileBusy(deck, 'Counting', (signal) => {
      const list = async (): Promise<Listed[][]> => {
        const all: Listed[][] = [];
        for (const { entry } of chosen)
          all.push(await listTree(fs, { path: joinPath(path, entry.name), stats: entry }, signal));
        return all;
      };
      return Promise.all([list(), planTrashing(deck, side, chosen)]);
    }),
  );
  const { fs, held } = openFolderOf(deck, side);
  const where = fs.describe(path);
  const forGood = (doomed: Listed[]): Promise<void> => {
    lastChange.note({ what, whyNot: 'it was for good' });
    return deleteForGood(deck, side, doomed);
  };
  const choice = await deck.askIn('files', question(where, chosen, trees.flat(), trashPlan));
  if (!choice) return;
  if (choice === 'for good' || typeof trashPlan === 'string') return forGood(trees.flat());

  const { trash, items } = trashPlan;
  const refuseAll = (error: unknown): FileError[] => {
    if (!(error instanceof FileError)) throw error;
    return items.map(() => error);
  };
  deck.messages.say('Moving to the trash…');
  const outcomes = await side.awaiting(
    trash
      .put(items)
      .catch(refuseAll)
      .finally(() => side.reload()),
  );
  deck.messages.dropNote();
  const trashed = outcomes.flatMap((outcome) => (outcome instanceof FileError ? [] : outcome));
  const undo = async (now: typeof fs): Promise<void> => {
    await requireUnchanged(
      now,
      trashed.flatMap(({ path, stats, origin = path }) => [{ path, stats }, { path: origin }]),
    );
    await new Trash(now, trash.folder).restore(trashed);
  };
  if (trashed.length > 0) lastChange.note({ what, site: held.site, undo });
  const failure = withCountOf(outcomes.flatMap((outcome) => (outcome instanceof FileError ? outcome : [])));
  if (!failure) {
    deck.messages.say(
      `Deleted ${countOf(trees.flat())}, to the trash. ${deck.keymap.keyFor('files', 'undo')} undoes it.`,
    );
    return;
  }
  // Offer to delete permanently whatever could not be moved to the trash. That needs no free space, and can
  // be done as root if permission was denied.
  const isLeft = (_: unknown, index: number): boolean => outcomes[index] instanceof FileError;
  const rest = trees.filter(isLeft).flat();
  const why = `this failed: ${failure.message}`;
  if (await deck.askIn('files', question(where, chosen.filter(isLeft), rest, why))) await forGood(rest);
}
