import { plural } from '../../base/format';
import { LOCAL } from '../../files/site';
import type { Destination } from '../../ssh/destination';
import type { Notice } from '../../ssh/prompter';
import { confirmation } from '../dialogs/sheet';
import type { Actions } from '../keys/bindings';
import { LoneKey } from '../keys/lone-key';
import { type DeckServices, need, type Pane, Unavailable } from '../pane';
import { contains, type Rect } from '../screen/geometry';
import type { InputEvent, KeyEvent, MouseEvent } from '../screen/input';
import type { Focus } from '../screen/screen';
import { clamp } from '../widgets/cursor';
import { type Line, styled } from '../widgets/line';
import { focusOf, rowsOf } from './cells';
import { encodeMouse, encodePaste } from './encode';
import { shellFooter } from './footer';
import type { ShellsModel, TileModel } from './model';
import { ScrollMode } from './scroll-mode';
import type { ShellSession } from './session';
import { type ShellTab, Workspace } from './workspace';

/** A tile's first row is its title. */
const MIN_TILE = { width: 12, height: 3 };

export class ShellsPane implements Pane {
  readonly workspace: Workspace;
  /** The prefix has been pressed, so the next key is for the deck. */
  isPrefixed = false;
  scrolling: ScrollMode | undefined;
  /** Where the left button went down, for a drag that may follow. */
  private pressed: MouseEvent | undefined;
  private readonly loneKey = new LoneKey();

  constructor(readonly deck: DeckServices) {
    this.workspace = new Workspace(deck);
  }

  get scope(): 'shell' | 'scroll' {
    return this.scrolling?.takesKeys ? 'scroll' : 'shell';
  }

  get actions(): Pane['actions'] {
    return { shell: this.shellActions, ...this.scrolling?.actions };
  }

  open(destination: Destination, command?: string): void {
    this.stopScrolling();
    this.workspace.add(destination, 'tab', command);
  }

  /** Prints a banner in the shell that is waiting for that login, as ssh would. False if there is none. */
  showBanner({ host, text }: Notice): boolean {
    const waiting = this.workspace.sessions.find(
      ({ state, link }) => state.kind === 'connecting' && link.name === host,
    );
    waiting?.print(text);
    return waiting !== undefined;
  }

  get model(): ShellsModel {
    const { tab } = this.workspace;
    return {
      tab: tab && {
        tree: tab.map((session) => this.tileOf(session)),
        focused: this.tileOf(tab.focused),
        isZoomed: tab.isZoomed,
        isBroadcasting: tab.isBroadcasting,
        hasHiddenActivity: tab.leaves.some((session) => session !== tab.focused && session.hasActivity),
      },
    };
  }

  focus(): Focus | undefined {
    const session = this.workspace.tab?.focused;
    const cells = session && this.workspace.visible.get(session);
    const isUsable = this.scrolling || session?.state.kind === 'live';
    return cells && session.emulator && isUsable
      ? focusOf(session.emulator, cells, this.scrolling?.view)
      : undefined;
  }

  capture(event: InputEvent): boolean | 'passed' {
    const { tab } = this.workspace;
    if (!tab) return false;
    const wasPrefixed = this.isPrefixed;
    if (event.type !== 'key' && !(event.type === 'mouse' && event.action === 'move')) this.isPrefixed = false;
    if (event.type === 'mouse') return this.onMouse(event, tab);
    const { scrolling } = this;
    const taken = scrolling && !wasPrefixed ? this.inScrollback(event, scrolling) : undefined;
    if (taken !== undefined) return taken;
    const outcome = event.type === 'key' ? this.onKey(event, tab) : 'passed';
    if (event.type === 'paste')
      this.type(tab, ({ emulator }) => (emulator ? encodePaste(event.bytes, emulator) : event.bytes));
    return outcome === 'passed' && (wasPrefixed || scrolling !== this.scrolling) ? true : outcome;
  }

  back(): void {
    this.stopScrolling();
  }

  footer(width: number): Line | undefined {
    return shellFooter(this, width);
  }

  badge(): Line {
    const count = this.workspace.sessions.filter(({ hasActivity }) => hasActivity).length;
    return count > 0 && this.deck.tab !== 'shells' ? [styled('warn', '• '), plural(count, 'shell')] : [];
  }

  busyWith(): string | undefined {
    const count = this.workspace.sessions.filter(({ isRunning }) => isRunning).length;
    return count > 0 ? `${plural(count, 'shell')} will be closed.` : undefined;
  }

  close(): void {
    for (const session of this.workspace.sessions) this.workspace.remove(session);
  }

  private get tab(): ShellTab {
    return need(this.workspace.tab, 'There is no shell. Choose a host under Hosts.');
  }

  private readonly shellActions: Actions<'shell'> = {
    prefix: () => undefined,
    reconnect: () => {
      if (!this.workspace.tab) return this.pickHost('tab');
      if (this.tab.focused.isRunning) throw new Unavailable('This shell is still running.');
      this.deck.messages.dismiss();
      return this.tab.focused.start();
    },
    new: () => (this.workspace.tab ? this.open(this.tab.focused.link.destination) : this.pickHost('tab')),
    'split-right': () => this.split(this.tab.focused.link.destination, 'right'),
    'split-down': () => this.split(this.tab.focused.link.destination, 'down'),
    'split-host': () => this.pickHost('right'),
    close: () => this.closeShell(this.tab.focused),
    zoom: () => {
      this.tab.isZoomed = !this.tab.isZoomed && this.tab.leaves.length > 1;
    },
    scroll: () => this.scrollByKeys(),
    search: () => this.scrollByKeys().search.start(),
    files: () => this.deck.openFiles(this.tab.focused.link.destination, this.tab.focused.emulator?.folder),
    broadcast: () => {
      if (this.tab.leaves.length === 1) throw new Unavailable('This tab has only one shell. Split it first.');
      this.tab.isBroadcasting = !this.tab.isBroadcasting;
    },
    next: () => this.workspace.turn(1),
    previous: () => this.workspace.turn(-1),
    cycle: () => this.tab.cycle(),
    left: () => this.tab.focus('left'),
    right: () => this.tab.focus('right'),
    up: () => this.tab.focus('up'),
    down: () => this.tab.focus('down'),
    grow: () => this.tab.resize(0.1),
    shrink: () => this.tab.resize(-0.1),
  };

  private tileOf(session: ShellSession): TileModel {
    const { workspace, scrolling } = this;
    const { id, link, state, isSilent } = session;
    const scrollback = scrolling?.session === session ? scrolling.view : undefined;
    return {
      ...{ id, state, isSilent, name: link.name, title: session.emulator?.title ?? '' },
      isFocused: session === workspace.tab?.focused,
      linesBack: scrollback?.linesBack,
      paint: (column) => (session.emulator ? rowsOf(session.emulator, column, scrollback) : []),
      onShown: (cells) => workspace.onShown(session, cells),
      onHidden: () => void workspace.visible.delete(session),
    };
  }

  /** Undefined if the event is for the shell after all, or is the prefix. */
  private inScrollback(event: InputEvent, scrolling: ScrollMode): boolean | undefined {
    if (scrolling.search.handle(event)) return true;
    const name = event.type === 'key' ? event.name : '';
    const { keymap } = this.deck;
    if (keymap.find('shell', name)?.action === 'prefix') return undefined;
    const bound = keymap.find('scroll', name);
    // The deck's own keys lead out of the shell, and that always takes the prefix.
    if (scrolling.takesKeys && event.type === 'key')
      return bound?.scope === 'deck' && !['back', 'help', 'redraw'].includes(bound.action);
    if (name === 'pageup' || name === 'pagedown') {
      scrolling.page(name === 'pageup' ? -1 : 1);
      return true;
    }
    this.stopScrolling();
    return undefined;
  }

  private onKey(event: KeyEvent, tab: ShellTab): boolean | 'passed' {
    const { state } = tab.focused;
    const bound = this.deck.keymap.find('shell', event.name);
    const action = bound?.action;
    const wasPrefixed = this.isPrefixed;
    this.isPrefixed = action === 'prefix' && !wasPrefixed;
    // Where there never was a shell, a key by itself needs no prefix.
    const isFree = tab.focused.hasNeverRun && !wasPrefixed && action !== 'reconnect';
    const act = (): unknown => this.deck.tab === 'shells' && tab.focused.hasNeverRun && this.deck.run(bound);
    this.loneKey.pressed(isFree && action !== 'prefix' ? act : undefined);
    if (this.isPrefixed) return true;
    if (wasPrefixed && action !== 'scroll' && action !== 'search') this.stopScrolling();
    else if (wasPrefixed && this.scrolling) this.scrolling.takesKeys = false;
    if (wasPrefixed && action !== 'prefix') return false;
    // Once the shell has gone, what was being typed must not close the pane, leave it, or run on in a new shell.
    if (!tab.focused.isRunning) return action === 'reconnect' && !event.text ? false : 'passed';
    if (state.kind === 'connecting' && (event.name === 'ctrl+c' || event.name === 'esc'))
      tab.focused.cancel();
    else this.type(tab, () => event.bytes);
    return 'passed';
  }

  private type(tab: ShellTab, bytesFor: (session: ShellSession) => Buffer): void {
    this.workspace.painter.skipNextWait();
    for (const session of tab.isBroadcasting ? tab.leaves : [tab.focused]) session.type(bytesFor(session));
  }

  private onMouse(event: MouseEvent, tab: ShellTab): boolean | 'passed' {
    const { visible } = this.workspace;
    const withTitle = (cells: Rect): Rect => ({ ...cells, y: cells.y - 1, height: cells.height + 1 });
    const under = [...visible].find(
      ([each, cells]) => tab.leaves.includes(each) && contains(withTitle(cells), event),
    )?.[0];
    const isGesture = event.action === 'drag' || event.action === 'release' || event.action === 'move';
    if (!isGesture && !under) return false;
    if (!isGesture && under && under !== tab.focused) {
      this.stopScrolling();
      tab.focused = under;
      return true;
    }
    const session = tab.focused;
    const cells = visible.get(session);
    if (!cells) return 'passed';
    const inCells = {
      ...event,
      x: clamp(event.x - cells.x, 0, cells.width - 1),
      y: clamp(event.y - cells.y, 0, cells.height - 1),
    };
    const bytes =
      !this.scrolling &&
      session.state.kind === 'live' &&
      session.emulator &&
      encodeMouse(inCells, session.emulator);
    if (bytes) session.send(bytes);
    if (event.action === 'press') this.pressed = inCells;
    const opensScrollback = event.action === 'up' || (event.action === 'drag' && this.pressed);
    if (bytes || !session.emulator || !(this.scrolling || opensScrollback)) return 'passed';
    if (!this.scrolling && event.action === 'drag' && this.pressed)
      this.startScrolling(session).onMouse(this.pressed);
    (this.scrolling ?? this.startScrolling(session)).onMouse(inCells);
    return true;
  }

  /** It goes on from wherever the wheel has scrolled to. */
  private scrollByKeys(): ScrollMode {
    const scrolling = this.scrolling ?? this.startScrolling(this.tab.focused);
    scrolling.takesKeys = true;
    return scrolling;
  }

  private startScrolling(session: ShellSession): ScrollMode {
    const { terminal } = need(session.emulator, 'There is nothing to scroll through yet.');
    this.scrolling = new ScrollMode(this.deck, session, terminal, () => this.stopScrolling());
    return this.scrolling;
  }

  private stopScrolling(): void {
    this.scrolling?.view.close();
    this.scrolling = undefined;
  }

  private split(destination: Destination, placing: 'right' | 'down'): void {
    this.tab.isZoomed = false;
    const share = this.tab.shares.get(this.tab.focused) as Rect;
    const { columns, rows } = this.deck.screen.size;
    const tile = { width: Math.floor(share.width * columns), height: Math.round(share.height * (rows - 2)) };
    const length = placing === 'right' ? 'width' : 'height';
    if (tile[length] <= 2 * MIN_TILE[length]) throw new Unavailable('There is no room to split this shell.');
    this.workspace.add(destination, placing);
  }

  private async pickHost(placing: 'tab' | 'right'): Promise<void> {
    const destination = await this.deck.pickSite('Open a shell on', false);
    if (!destination || destination === LOCAL) return;
    if (placing === 'right' && this.workspace.tab) this.split(destination, placing);
    else this.open(destination);
  }

  private async closeShell(session: ShellSession): Promise<void> {
    const question = confirmation(
      'Close the shell',
      [`The shell on ${session.link.name} is still running. Close it?`],
      'close',
      // It comes only after the prefix, so the keys that follow are not ordinary typing.
      { isGuarded: false },
    );
    if (session.state.kind === 'live' && !(await this.deck.ask(question))) return;
    this.workspace.remove(session);
    if (!this.workspace.tab) this.deck.show('hosts');
  }
}
