// Saves the layout to disk as it changes, and offers to restore the previous one.
import { withTimeout } from '../base/async';
import { fromKey, pathKey } from '../base/byte-path';
import { Cancelled, ignore } from '../base/errors';
import { plural } from '../base/format';
import { LOCAL } from '../files/site';
import { checkDestination, formatDestination } from '../ssh/destination';
import type { StateFile } from '../storage/state-file';
import type { FilesPane } from './files/pane';
import { type Layout, layoutFile, type SavedShell } from './layout-file';
import { type DeckServices, need } from './pane';
import type { ShellSession } from './shell/session';
import { leavesOf, mapTree, pruneTree, Splits } from './shell/splits';
import { MAX_SHELLS, type Workspace } from './shell/workspace';

const SAVE_MILLISECONDS = 300;
/**
 * How long quitting waits for persistent shells to report their folders. No session is opened to ask other
 * shells.
 */
const FOLDER_TIMEOUT_MILLISECONDS = 700;

const hostsIn = ({ tabs, sides }: Layout): string[] => {
  const all = [...tabs.flatMap(({ tree }) => leavesOf(tree)), ...sides];
  return [...new Set(all.flatMap((each) => (each?.destination ? formatDestination(each.destination) : [])))];
};

export class LastLayout {
  private readonly file: StateFile<Layout>;
  private last: Layout | undefined;
  /**
   * The JSON last written. Unset until this deck has opened a host, so that starting and quitting does not
   * erase the previous layout.
   */
  private written: string | undefined;
  private timer: NodeJS.Timeout | undefined;
  private isSaving = true;
  private readonly folders = new Map<ShellSession, Buffer | undefined>();

  constructor(
    private readonly deck: Pick<DeckServices, 'environment' | 'messages' | 'show'>,
    private readonly workspace: Workspace,
    private readonly files: FilesPane,
  ) {
    this.file = layoutFile(deck.environment.paths.state);
    this.guarded(() => {
      const layout = this.file.read();
      this.last = layout && hostsIn(layout).length > 0 ? layout : undefined;
      workspace.earlierTabs = layout?.tabs ?? [];
    });
  }

  /** The line that offers to restore the layout, until this deck has a layout of its own. */
  get offer(): string | undefined {
    const { last, written } = this;
    if (!last || written !== undefined) return undefined;
    const what = [
      last.tabs.length > 0 && plural(last.tabs.length, 'shell tab'),
      last.sides.some((side) => side?.destination) && 'Files',
    ];
    return `restores the last layout: ${what.filter(Boolean).join(' and ')} on ${hostsIn(last).join(', ')}`;
  }

  changed(): void {
    this.timer ??= setTimeout(() => this.save(), SAVE_MILLISECONDS).unref();
  }

  restore(): void {
    const { deck, workspace } = this;
    const { tabs, sides } = need(this.last, 'There is no earlier layout.');
    this.last = undefined;
    const open = new Set(workspace.sessions.flatMap(({ opener }) => opener.id ?? []));
    for (const { name, isCurrent, tree: saved } of tabs) {
      const kept = pruneTree(saved, ({ id }) => !open.has(id ?? ''));
      if (!kept || workspace.sessions.length + leavesOf(kept).length > MAX_SHELLS) continue;
      const tree = mapTree(kept, (shell) => this.sessionFor(shell));
      const focused = leavesOf(tree)[
        Math.max(
          0,
          leavesOf(kept).findIndex(({ isFocused }) => isFocused),
        )
      ] as ShellSession;
      const tab = Object.assign(new Splits(focused, tree), { name });
      workspace.tabs.push(tab);
      if (isCurrent || !workspace.tab) workspace.tab = tab;
    }
    this.files.restore(
      sides.map((side) =>
        side
          ? {
              site: side.destination ? checkDestination(side.destination) : LOCAL,
              path: fromKey(side.folder),
            }
          : undefined,
      ),
    );
    deck.show(workspace.tab ? 'shells' : 'files');
  }

  async close(): Promise<void> {
    const { workspace } = this;
    const looks = workspace.sessions.map(async (session) =>
      this.folders.set(session, await session.findFolder({ mayRunCommands: false })),
    );
    // A shell that does not answer in time is saved with its last known folder.
    await withTimeout(FOLDER_TIMEOUT_MILLISECONDS, Promise.all(looks), () => new Cancelled()).catch(ignore);
    this.save();
    this.isSaving = false;
  }

  private sessionFor({ destination, folder, id }: SavedShell): ShellSession {
    return this.workspace.create({
      destination: checkDestination(destination),
      folder: folder === undefined ? undefined : fromKey(folder),
      existing: id === undefined ? undefined : { id, claim: 'adopt' },
    });
  }

  private get current(): Layout {
    const { workspace, folders } = this;
    const tabs = workspace.tabs.flatMap((tab) => {
      // Shells that were opened with a command are not saved, so that restoring never runs a command again.
      const kept = pruneTree(tab.root, ({ opener }) => !opener.request.command);
      const save = (session: ShellSession): SavedShell => {
        const folder = folders.get(session) ?? session.lastFolder;
        return {
          destination: session.link.destination,
          folder: folder && pathKey(folder),
          id: session.opener.id,
          isFocused: session === tab.focused,
        };
      };
      return kept ? { name: tab.name, isCurrent: tab === workspace.tab, tree: mapTree(kept, save) } : [];
    });
    const sides = this.files.places.map((place) =>
      place
        ? { destination: place.site === LOCAL ? undefined : place.site, folder: pathKey(place.path) }
        : null,
    );
    return { tabs, sides };
  }

  private save(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    const layout = this.current;
    const text = JSON.stringify(layout);
    if (
      !this.isSaving ||
      text === this.written ||
      (this.written === undefined && hostsIn(layout).length === 0)
    )
      return;
    this.written = text;
    this.guarded(() => this.file.write(layout, { durable: false }));
  }

  /** Reports a failure to read or write the file once, and then stops saving. */
  private guarded(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.isSaving = false;
      this.deck.messages.report(error);
    }
  }
}
