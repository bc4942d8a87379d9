// What the keys of a side do, apart from those that start transfers.

import { asUser, LOCAL, siteName } from '../../files/site';
import type { Destination } from '../../ssh/destination';
import type { Actions } from '../keys/bindings';
import { type DeckServices, need } from '../pane';
import { changeMode, changeOwner, measure, showDetails } from './attributes';
import { currentPathOf, placeOf } from './chosen';
import type { Editor } from './editing';
import { askIfUnwritable } from './failed-save';
import { find, markByPattern } from './finding';
import * as navigation from './navigation';
import * as operations from './operations';
import { orAsRoot, toggleRoot } from './root';
import type { Side } from './side';
import { view } from './viewer/viewer';

type SideActions = Omit<Actions<'files'>, 'side' | 'copy' | 'move' | 'sync' | 'cancel' | 'queue' | 'verify'>;

function hostOf({ place }: Side): Destination {
  return asUser(
    need(place?.held.site === LOCAL ? undefined : place?.held.site, 'This side is not on a host.'),
  );
}

function viewCurrent(deck: DeckServices, side: Side, follows = false): Promise<void> {
  const path = currentPathOf(deck, side);
  return orAsRoot(deck, side, (fs) => view(deck, { fs, path }, { follows }));
}

export async function open(deck: DeckServices, side: Side): Promise<void> {
  const { current, place } = side;
  if (!place) return navigation.chooseHost(deck, side);
  if (!current) return side.up();
  const path = currentPathOf(deck, side);
  if (current.entry.kind === 'link') await side.awaiting(side.follow(current));
  return orAsRoot(deck, side, (fs, site) =>
    (current.leadsTo ?? current.entry.kind) === 'folder' ? side.visit(site, path) : view(deck, { fs, path }),
  );
}

async function edit(deck: DeckServices, side: Side, editor: Editor): Promise<void> {
  const path = currentPathOf(deck, side);
  const how = await askIfUnwritable(deck, { fs: placeOf(deck, side).fs, path });
  if (!how) return;
  if (how === 'as root') await toggleRoot(deck, side);
  await orAsRoot(deck, side, (fs, site) => editor.edit(site, { fs, path }));
  await side.reload();
}

export function sideActions(deck: DeckServices, side: Side, editor: Editor): SideActions {
  return {
    open: () => open(deck, side),
    parent: () => side.up(),
    mark: () => {
      const { current } = side;
      if (current && !side.marks.delete(current.key)) side.marks.add(current.key);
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
    rename: () => operations.rename(deck, side),
    'new-folder': () => operations.makeFolder(deck, side),
    delete: () => operations.remove(deck, side),
    link: () => operations.makeLink(deck, side),
    chmod: () => changeMode(deck, side),
    chown: () => changeOwner(deck, side),
    details: () => showDetails(deck, side),
    size: () => measure(deck, side),
    view: () => viewCurrent(deck, side),
    follow: () => viewCurrent(deck, side, true),
    edit: () => edit(deck, side, editor),
    sort: () => navigation.chooseOrder(deck, side),
    hidden: () => {
      side.showHidden = !side.showHidden;
      side.refresh();
    },
    bookmarks: () => navigation.openBookmark(deck, side),
    bookmark: () => navigation.bookmarkFolder(deck, side),
    shell: () => deck.openShell(hostOf(side), { folder: side.place?.path }),
    mount: () => deck.toggleMount(siteName(hostOf(side)), placeOf(deck, side).path.toString()),
    reload: () => side.reload(),
  };
}
