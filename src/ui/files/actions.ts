// The actions of one side of the Files pane, except those that start transfers.

import { asUser, LOCAL, siteName } from '../../files/site';
import type { Destination } from '../../ssh/destination';
import type { Actions } from '../keys/bindings';
import { need } from '../pane';
import { changeMode, changeOwner, measure, showDetails } from './attributes';
import { currentPathOf, openFolderOf } from './chosen';
import { remove } from './deleting';
import type { Editor } from './editing';
import { askIfUnwritable } from './failed-save';
import { find, markByPattern } from './finding';
import * as naming from './naming';
import * as navigation from './navigation';
import { orAsRoot, toggleRoot } from './root';
import type { FilesServices } from './services';
import type { FilesSide } from './side';
import type { LastChange } from './undo';
import { view } from './viewer/open';

/** The actions that need both sides or the queue, and so are implemented by the pane. */
type PaneActionName =
  | 'side'
  | 'copy'
  | 'duplicate'
  | 'move'
  | 'sync'
  | 'cancel'
  | 'queue'
  | 'verify'
  | 'preview'
  | 'diff'
  | 'compare'
  | 'undo'
  | 'trash';
type SideActions = Omit<Actions<'files'>, PaneActionName>;

function hostOf({ place }: FilesSide): Destination {
  return asUser(
    need(place?.held.site === LOCAL ? undefined : place?.held.site, 'This side is not on a host.'),
  );
}

function viewCurrent(deck: FilesServices, side: FilesSide, follows = false): Promise<void> {
  const path = currentPathOf(deck, side);
  return orAsRoot(deck, side, (fs) =>
    view(deck, { fs, path }, { follows, sought: follows ? undefined : side.soughtText }),
  );
}

export async function open(deck: FilesServices, side: FilesSide): Promise<void> {
  const { current, place } = side;
  if (!place) return navigation.chooseHost(deck, side);
  if (!current) return side.up();
  const path = currentPathOf(deck, side);
  if (current.entry.kind === 'link') await side.awaiting(side.follow(current));
  return orAsRoot(deck, side, (fs, site) =>
    (current.leadsTo ?? current.entry.kind) === 'folder'
      ? side.visit(site, path)
      : view(deck, { fs, path }, { sought: side.soughtText }),
  );
}

async function edit(deck: FilesServices, side: FilesSide, editor: Editor): Promise<void> {
  const path = currentPathOf(deck, side);
  const how = await askIfUnwritable(deck, { fs: openFolderOf(deck, side).fs, path });
  if (!how) return;
  if (how === 'as root') await toggleRoot(deck, side);
  await orAsRoot(deck, side, (fs, site) => editor.edit(site, { fs, path }));
  await side.reload();
}

export function sideActions(
  deck: FilesServices,
  side: FilesSide,
  editor: Editor,
  lastChange: LastChange,
): SideActions {
  const withoutUndo = (action: () => Promise<void>) => (): Promise<void> => {
    lastChange.movedOn();
    return action();
  };
  return {
    open: () => open(deck, side),
    parent: () => side.up(),
    mark: () => {
      const { current } = side;
      if (current && side.marks.has(current.key)) side.marks.delete(current.key);
      else if (current) side.marks.add(current.key);
      side.cursor.actions.down();
    },
    'mark-all': () => {
      if (side.marks.size > 0) side.marks.clear();
      else for (const { key } of side.shown) side.marks.add(key);
    },
    'mark-pattern': () => markByPattern(deck, side, 'mark'),
    'unmark-pattern': () => markByPattern(deck, side, 'unmark'),
    host: () => navigation.chooseHost(deck, side),
    root: () => toggleRoot(deck, side),
    filter: () => side.filter.start(),
    find: () => find(deck, side),
    'go-to': () => navigation.goTo(deck, side),
    rename: () => naming.rename(deck, side, lastChange),
    'rename-many': async () => (await import('./rename-many')).renameMany(deck, side, lastChange),
    'copy-path': () => navigation.copyPaths(deck, side),
    pack: withoutUndo(async () => (await import('./archives')).packChosen(deck, side)),
    unpack: withoutUndo(async () => (await import('./archives')).unpackCurrent(deck, side)),
    'new-file': withoutUndo(() => naming.makeFile(deck, side)),
    'new-folder': withoutUndo(() => naming.makeFolder(deck, side)),
    delete: () => remove(deck, side, lastChange),
    link: withoutUndo(() => naming.makeLink(deck, side)),
    chmod: withoutUndo(() => changeMode(deck, side)),
    chown: withoutUndo(() => changeOwner(deck, side)),
    details: () => showDetails(deck, side),
    size: () => measure(deck, side),
    view: () => viewCurrent(deck, side),
    follow: () => viewCurrent(deck, side, true),
    edit: withoutUndo(() => edit(deck, side, editor)),
    sort: () => navigation.chooseOrder(deck, side),
    hidden: () => {
      side.showHidden = !side.showHidden;
      side.refresh();
    },
    bookmarks: () => navigation.openBookmark(deck, side),
    bookmark: () => navigation.bookmarkFolder(deck, side),
    shell: () => deck.openShell(hostOf(side), { folder: side.place?.path }),
    mount: () => deck.toggleMount(siteName(hostOf(side)), openFolderOf(deck, side).path.toString()),
    reload: () => side.reload(),
  };
}
