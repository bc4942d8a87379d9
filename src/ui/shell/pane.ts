import { plural } from '../../base/format';
import { LOCAL } from '../../files/site';
import type { ShellRequest } from '../../shell/opener';
import type { Destination } from '../../ssh/destination';
import type { Notice } from '../../ssh/prompter';
import type { ConfigForwards } from '../../tunnels/config-forwards';
import type { Actions } from '../keys/bindings';
import { need, type Pane, Unavailable } from '../pane';
import type { InputEvent } from '../screen/events';
import type { Rect } from '../screen/geometry';
import type { Focus } from '../screen/screen';
import { type Row, type StyledText, styled } from '../widgets/line';
import { focusOf, paintedRows } from './cells';
import { uploadDrop } from './dropped-files';
import { markOf, type ShellFooter, shellFooter } from './footer';
import { ShellInput } from './input';
import type { ShellsModel, TileModel } from './model';
import type { ShellServices } from './services';
import type { ShellSession } from './session';
import { mapTree } from './splits';
import { askTabNumber, closeShell, pickTab, renameTab } from './tab-dialogs';
import { type ShellTab, Workspace } from './workspace';

/** The smallest size of a split. Its first row is its title. */
const MIN_TILE = { width: 12, height: 3 };

export class ShellsPane implements Pane {
  readonly workspace: Workspace;
  private readonly input: ShellInput;

  constructor(
    readonly deck: ShellServices,
    forwards: ConfigForwards,
  ) {
    this.workspace = new Workspace(deck, forwards);
    this.input = new ShellInput(deck, this.workspace);
  }

  get scope(): 'shell' | 'scroll' {
    return this.input.scrolling?.takesKeys ? 'scroll' : 'shell';
  }

  get actions(): Pane['actions'] {
    return { shell: this.shellActions, ...this.input.scrolling?.actions };
  }

  get model(): ShellsModel {
    const { tab } = this.workspace;
    return {
      tab: tab && {
        tree: mapTree(tab.root, (session) => this.tileOf(session)),
        focused: this.tileOf(tab.focused),
        isZoomed: tab.isZoomed,
        isBroadcasting: tab.isBroadcasting,
        hiddenMark: markOf(tab.leaves.filter((session) => session !== tab.focused)),
      },
    };
  }

  /**
   * Opens a shell in a new tab. With no command or folder, it reattaches to the persistent shells waiting on
   * that host.
   */
  open({ destination, command, folder }: ShellRequest): void {
    this.input.stopScrolling();
    const { workspace } = this;
    workspace.add(
      command || folder
        ? { destination, command, folder }
        : workspace.persistence.reattachingRequest(destination),
      'tab',
    );
  }

  openTiled(destinations: Destination[]): void {
    this.input.stopScrolling();
    this.workspace.addTiled(destinations.map((destination) => ({ destination })));
  }

  /**
   * Prints a banner in the shell that is waiting for that login, as ssh would. Returns false if no shell is.
   */
  showBanner({ host, text }: Notice): boolean {
    const waiting = this.workspace.sessions.find(
      ({ state, link }) => state.kind === 'connecting' && link.name === host,
    );
    waiting?.print(text);
    return waiting !== undefined;
  }

  /**
   * Keys typed before a login's prompt appeared may be the start of a password, which must not reach any
   * shell.
   */
  dropTypedAhead(): void {
    for (const session of this.workspace.sessions) session.dropTypedAhead();
  }

  focus(): Focus | undefined {
    const { scrolling, isPrefixed } = this.input;
    const session = this.workspace.tab?.focused;
    const cells = session && this.workspace.visible.get(session);
    if (!cells || !session.emulator || !(scrolling || session.state.kind === 'live')) return undefined;
    const { cursor, modes } = focusOf(session.emulator, cells, scrolling?.view);
    const { title } = session.emulator;
    // The key after the prefix is for the deck, which wants keys in their traditional encoding.
    const forDeck = isPrefixed ? { keyboardFlags: 0, modifyOtherKeys: 0 } : {};
    return {
      cursor,
      modes: { ...modes, ...forDeck, title: title ? `${session.link.name}: ${title}` : undefined },
    };
  }

  capture(event: InputEvent): boolean | 'passed' {
    return this.input.handle(event);
  }

  back(): void {
    this.input.stopScrolling();
  }

  footer(width: number): Row | undefined {
    return this.footerAt(width)?.line;
  }

  onFooterClick(column: number, width: number): void {
    this.workspace.tab = this.footerAt(width)?.tabAt?.(column) ?? this.workspace.tab;
  }

  badge(): StyledText {
    const marked = this.workspace.sessions.filter(({ mark }) => mark);
    return marked.length > 0 && this.deck.tab !== 'shells'
      ? [styled('warn', `${markOf(marked)} `), plural(marked.length, 'shell')]
      : [];
  }

  busyWith(): string | undefined {
    const count = this.workspace.sessions.filter(
      ({ isRunning, isPersistent }) => isRunning && !isPersistent,
    ).length;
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
    new: () => (this.workspace.tab ? this.workspace.add(this.sibling, 'tab') : this.pickHost('tab')),
    'split-right': () => this.splitHere('right'),
    'split-down': () => this.splitHere('down'),
    'split-host': () => this.pickHost('right'),
    close: () => closeShell(this.deck, this.workspace, this.tab.focused),
    zoom: () => {
      this.tab.isZoomed = !this.tab.isZoomed && this.tab.leaves.length > 1;
    },
    scroll: () => this.input.scrollByKeys(this.tab.focused),
    search: () => this.input.scrollByKeys(this.tab.focused).search.start(),
    files: () => this.deck.openFiles(this.host, this.workspace.findFolder(this.tab.focused)),
    upload: () => uploadDrop(this.deck, need(this.input.takeDrop(), 'Drop a file on the shell first.')),
    broadcast: () => {
      if (this.tab.leaves.length === 1) throw new Unavailable('This tab has only one shell. Split it first.');
      this.tab.isBroadcasting = !this.tab.isBroadcasting;
    },
    persist: () => this.workspace.persistence.toggle(this.host),
    rename: () => renameTab(this.deck, this.tab),
    tabs: () => this.tab && pickTab(this.deck, this.workspace),
    number: () => this.tab && askTabNumber(this.deck, this.workspace),
    next: () => this.workspace.cycleTab(1),
    previous: () => this.workspace.cycleTab(-1),
    cycle: () => this.tab.cycle(),
    left: () => this.tab.focus('left'),
    right: () => this.tab.focus('right'),
    up: () => this.tab.focus('up'),
    down: () => this.tab.focus('down'),
    grow: () => this.tab.resize(0.1),
    shrink: () => this.tab.resize(-0.1),
  };

  private get host(): Destination {
    return this.tab.focused.link.destination;
  }

  /**
   * A request for another shell like the focused one. The folder is found asynchronously, so that the new
   * split exists at once to take what is typed next.
   */
  private get sibling(): ShellRequest {
    const { focused } = this.tab;
    return {
      destination: this.host,
      persists: focused.isPersistent,
      findFolder: this.workspace.findFolder(focused),
    };
  }

  private footerAt(width: number): ShellFooter | undefined {
    const { scrolling, isPrefixed, drop } = this.input;
    return shellFooter({ deck: this.deck, workspace: this.workspace, scrolling, isPrefixed, drop }, width);
  }

  private tileOf(session: ShellSession): TileModel {
    const { workspace } = this;
    const { scrolling } = this.input;
    const { id, link, state, isSilent, isPersistent } = session;
    const scrollback = scrolling?.session === session ? scrolling.view : undefined;
    return {
      id,
      state,
      isSilent,
      isPersistent,
      name: link.name,
      title: session.emulator?.title ?? '',
      isFocused: session === workspace.tab?.focused,
      linesBack: scrollback?.linesBack,
      paint: (column, gapAt) =>
        session.emulator ? paintedRows(session.emulator, column, scrollback, gapAt) : [],
      onShown: (cells) => workspace.onShown(session, cells),
      onHidden: () => workspace.visible.delete(session),
    };
  }

  private splitHere(placing: 'right' | 'down'): void {
    this.checkRoom(placing);
    this.workspace.add(this.sibling, placing);
  }

  private checkRoom(placing: 'right' | 'down'): void {
    this.tab.isZoomed = false;
    const share = this.tab.shares.get(this.tab.focused) as Rect;
    const { columns, rows } = this.deck.screen.size;
    const tile = { width: Math.floor(share.width * columns), height: Math.round(share.height * (rows - 2)) };
    const length = placing === 'right' ? 'width' : 'height';
    if (tile[length] <= 2 * MIN_TILE[length]) throw new Unavailable('There is no room to split this shell.');
  }

  private async pickHost(placing: 'tab' | 'right'): Promise<void> {
    const destination = await this.deck.pickSite('Open a shell on', false);
    if (!destination || destination === LOCAL) return;
    if (placing === 'tab' || !this.workspace.tab) return this.open({ destination });
    this.checkRoom(placing);
    this.workspace.add({ destination }, placing);
  }
}
