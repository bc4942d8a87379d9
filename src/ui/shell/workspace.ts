import type { Destination } from '../../ssh/destination';
import { startConfigForwards } from '../../tunnels/config-forwards';
import { type DeckServices, Unavailable } from '../pane';
import type { Rect } from '../screen/geometry';
import { PaintScheduler } from './paint-scheduler';
import { copyToClipboard } from './scroll-mode';
import { type SessionEvents, ShellSession } from './session';
import { Splits } from './splits';

const MAX_SHELLS = 64;
const BELL_MILLISECONDS = 500;

export type ShellTab = Splits<ShellSession>;

/** The open shells, in their tabs, and what happens when one of them has something to show. */
export class Workspace {
  readonly tabs: ShellTab[] = [];
  tab: ShellTab | undefined;
  /** Those that are laid out on screen, each with its cells. */
  readonly visible = new Map<ShellSession, Rect>();
  readonly painter = new PaintScheduler(() => this.deck.screen.paint());
  /** The config's forwards for each host, which last as long as it has a shell. */
  private readonly forwards = new Map<string, () => void>();
  private lastBell = 0;

  constructor(private readonly deck: DeckServices) {}

  get sessions(): ShellSession[] {
    return this.tabs.flatMap(({ leaves }) => leaves);
  }

  /** Opens a shell in a new tab, or beside or below the focused one. */
  add(destination: Destination, placing: 'tab' | 'right' | 'down', command?: string): void {
    const { deck } = this;
    if (this.sessions.length >= MAX_SHELLS)
      throw new Unavailable(`There can be at most ${MAX_SHELLS} shells.`);
    if (this.tabs.length === 0) deck.screen.askColours();
    const session: ShellSession = new ShellSession(
      deck.pool.hold(destination),
      deck.screen.size,
      this.eventsFor(() => session),
      command,
    );
    if (placing !== 'tab' && this.tab) {
      this.tab.split(session, placing === 'right');
    } else {
      this.tab = new Splits(session);
      this.tabs.push(this.tab);
    }
    deck.attempt(() => session.start());
  }

  remove(session: ShellSession): void {
    const index = this.tabs.findIndex(({ leaves }) => leaves.includes(session));
    if (this.tabs[index]?.remove(session) === false) {
      const [gone] = this.tabs.splice(index, 1);
      if (gone === this.tab) this.tab = this.tabs[Math.max(0, index - 1)];
    }
    session.close();
    const { name } = session.link;
    if (this.sessions.some(({ link }) => link.name === name)) return;
    this.forwards.get(name)?.();
    this.forwards.delete(name);
  }

  onShown(session: ShellSession, cells: Rect): void {
    this.visible.set(session, cells);
    // The marks of activity were drawn before this effect ran.
    if (session.hasActivity) this.deck.changed();
    session.hasActivity = false;
    session.resize({ columns: Math.max(2, cells.width), rows: Math.max(1, cells.height) });
  }

  turn(by: number): void {
    if (this.tab) this.tab = this.tabs.at((this.tabs.indexOf(this.tab) + by) % this.tabs.length);
  }

  private eventsFor(session: () => ShellSession): SessionEvents {
    const { deck } = this;
    const isShown = (): boolean => deck.tab === 'shells' && this.visible.has(session());
    return {
      output: () => {
        if (isShown())
          return this.painter.request(session().emulator?.terminal.modes.synchronizedOutputMode ?? false);
        if (!session().hasActivity) deck.changed();
        session().hasActivity = true;
      },
      stateChanged: () => deck.changed(),
      retitled: () => isShown() && deck.changed(),
      bell: () => {
        if (Date.now() - this.lastBell > BELL_MILLISECONDS) deck.screen.bell();
        this.lastBell = Date.now();
      },
      // Only the shell that the user is working in may do this, and never unnoticed.
      copy: (bytes) =>
        isShown() &&
        this.tab?.focused === session() &&
        copyToClipboard(deck, bytes, `${session().link.name} set the clipboard.`),
      colour: (slot) => deck.screen.colours.get(slot),
      connected: ({ host }) => {
        if (!this.forwards.has(host.name))
          this.forwards.set(host.name, startConfigForwards(deck.pool, host, deck.messages.report));
      },
    };
  }
}
