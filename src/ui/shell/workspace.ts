import type { ShellRequest } from '../../shell/opener';
import { settingsFor } from '../../storage/preferences';
import type { ConfigForwards } from '../../tunnels/config-forwards';
import type { Layout, SavedShell } from '../layout-file';
import { Unavailable } from '../pane';
import type { Rect } from '../screen/geometry';
import { PaintScheduler } from './paint-scheduler';
import { Persistence } from './persistence';
import type { ShellServices } from './services';
import { ShellSession } from './session';
import { sessionEvents } from './session-events';
import { grid, leavesOf, mapTree, pruneTree, Splits } from './splits';

export const MAX_SHELLS = 64;
/** The rows that a shell cannot use: the header, the shell's title and the footer. */
const FRAME_ROWS = 3;
const LEAST_TILE = { columns: 38, rows: 7 };

export type ShellTab = Splits<ShellSession>;

export const nameOfTab = (tab: ShellTab): string => tab.name ?? tab.focused.link.name;

/** The open shells, in their tabs. */
export class Workspace {
  readonly tabs: ShellTab[] = [];
  tab: ShellTab | undefined;
  /** The sessions that are on screen, each with the rectangle of cells that it occupies. */
  readonly visible = new Map<ShellSession, Rect>();
  readonly painter = new PaintScheduler(() => this.deck.screen.paint());
  readonly persistence: Persistence;
  /**
   * The tabs as the previous run of the deck saved them. Used to put resumed persistent shells back in their
   * splits.
   */
  earlierTabs: Layout['tabs'] = [];

  constructor(
    private readonly deck: ShellServices,
    readonly forwards: ConfigForwards,
  ) {
    this.persistence = new Persistence(deck, this);
  }

  get sessions(): ShellSession[] {
    return this.tabs.flatMap(({ leaves }) => leaves);
  }

  /** Creates a session that is in no tab yet. It connects when it is started or first shown. */
  create(request: ShellRequest): ShellSession {
    const { deck } = this;
    if (this.sessions.length >= MAX_SHELLS)
      throw new Unavailable(`There can be at most ${MAX_SHELLS} shells.`);
    if (this.tabs.length === 0) deck.screen.askCapabilities();
    const { columns, rows } = deck.screen.size;
    const size = { columns: Math.max(2, columns), rows: Math.max(1, rows - FRAME_ROWS) };
    const session: ShellSession = new ShellSession(
      deck.pool.hold(request.destination),
      request,
      size,
      sessionEvents(deck, this, () => session),
    );
    return session;
  }

  /** Opens a shell in a new tab, in a new background tab (`behind`), or beside or below the focused shell. */
  add(request: ShellRequest, placing: 'tab' | 'behind' | 'right' | 'down'): ShellSession {
    const session = this.create(request);
    if ((placing === 'right' || placing === 'down') && this.tab) {
      this.tab.split(session, placing === 'right');
    } else {
      this.tabs.push(new Splits(session));
      if (placing !== 'behind') this.tab = this.tabs.at(-1);
    }
    this.deck.attempt(() => session.start());
    return session;
  }

  /**
   * Opens the shells in a grid, with as many in each tab as stay readable. Each connects when it is first
   * shown.
   */
  addTiled(requests: ShellRequest[]): void {
    if (this.sessions.length + requests.length > MAX_SHELLS)
      throw new Unavailable(`There can be at most ${MAX_SHELLS} shells.`);
    const { columns, rows } = this.deck.screen.size;
    const across = Math.max(1, Math.floor(columns / LEAST_TILE.columns));
    const most = across * Math.max(1, Math.floor((rows - 2) / LEAST_TILE.rows));
    const perTab = Math.ceil(requests.length / Math.ceil(requests.length / most));
    const first = this.tabs.length;
    for (let start = 0; start < requests.length; start += perTab) {
      const sessions = requests.slice(start, start + perTab).map((request) => this.create(request));
      const wanted = Math.max(
        Math.ceil(Math.sqrt(sessions.length)),
        Math.ceil((across * sessions.length) / most),
      );
      this.tabs.push(new Splits(sessions[0] as ShellSession, grid(sessions, Math.min(across, wanted))));
    }
    this.tab = this.tabs[first];
  }

  remove(session: ShellSession): void {
    const index = this.tabs.findIndex(({ leaves }) => leaves.includes(session));
    if (this.tabs[index]?.remove(session) === false) {
      const [gone] = this.tabs.splice(index, 1);
      if (gone === this.tab) this.tab = this.tabs[Math.max(0, index - 1)];
    }
    session.close();
    this.deck.changed();
    if (!this.tab && this.deck.tab === 'shells') this.deck.show('hosts');
    const { name } = session.link;
    if (!this.sessions.some(({ link }) => link.name === name)) this.forwards.stopFor(name);
  }

  onShown(session: ShellSession, cells: Rect): void {
    this.visible.set(session, cells);
    // The tab's mark was drawn before this layout effect ran, so clearing it needs another render.
    if (session.mark) this.deck.changed();
    session.mark = undefined;
    session.resize({ columns: Math.max(2, cells.width), rows: Math.max(1, cells.height) });
    if (session.state.kind === 'idle') this.deck.attempt(() => session.start());
  }

  cycleTab(by: number): void {
    if (this.tab) this.tab = this.tabs.at((this.tabs.indexOf(this.tab) + by) % this.tabs.length);
  }

  findFolder(session: ShellSession): Promise<Buffer | undefined> {
    const { name, destination } = session.link;
    return session.findFolder({
      mayRunCommands: settingsFor(this.deck.preferences, name, destination.host).helpers,
    });
  }

  /**
   * Moves shells that are each alone in a tab into the splits that they had in `earlierTabs`. `sessions` is
   * keyed by the id that each persistent shell has on its server.
   */
  regroup(sessions: Map<string, ShellSession>): void {
    const tabOf = (session: ShellSession): ShellTab | undefined =>
      this.tabs.find(({ root }) => 'leaf' in root && root.leaf === session);
    const sessionOf = ({ id = '' }: SavedShell): ShellSession | undefined => {
      const session = sessions.get(id);
      return session && tabOf(session) ? session : undefined;
    };
    for (const { name, tree } of this.earlierTabs) {
      const kept = pruneTree(tree, (shell) => sessionOf(shell) !== undefined);
      if (!kept) continue;
      const root = mapTree(kept, (shell) => sessionOf(shell) as ShellSession);
      const singles = leavesOf(root).map((session) => tabOf(session) as ShellTab);
      // The tab on screen is the one that is kept, so that the focus stays where the user may be typing.
      const home = singles.find((tab) => tab === this.tab) ?? (singles[0] as ShellTab);
      for (const tab of singles) if (tab !== home) this.tabs.splice(this.tabs.indexOf(tab), 1);
      home.root = root;
      home.name ??= name;
    }
  }
}
