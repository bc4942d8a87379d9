import { deferred } from '../base/async';
import { Observable } from '../base/observable';
import { printableLines } from '../base/text';
import type { Site } from '../files/site';
import type { Destination } from '../ssh/destination';
import type { Environment } from '../ssh/environment';
import { Pool } from '../ssh/pool';
import { type Notice, withAskpass } from '../ssh/prompter';
import { type Preferences, preferencesPath } from '../storage/preferences';
import { requireAbility } from '../system/abilities';
import type { CapsulePane } from './capsule/pane';
import type { Dialog } from './dialogs/dialog';
import { HelpSheet, palette } from './dialogs/help';
import { type Ask, DialogPrompter } from './dialogs/prompter';
import { confirmation, Sheet } from './dialogs/sheet';
import { DialogStack } from './dialogs/stack';
import type { FilesPane } from './files/pane';
import { History } from './history';
import type { HostUse } from './hosts/model';
import { HostsPane } from './hosts/pane';
import type { Actions } from './keys/bindings';
import { InputDispatcher } from './keys/dispatcher';
import { footerHints } from './keys/footer';
import { Keymap, type ResolvedBinding } from './keys/keymap';
import type { LastLayout } from './last-layout';
import { Messages } from './messages';
import type { DeckModel } from './model';
import { type DeckServices, type Pane, Unavailable } from './pane';
import type { Screen } from './screen/screen';
import type { ShellsPane } from './shell/pane';
import { HOME_SCOPES, TABS, type Tab } from './tabs';
import type { TunnelsPane } from './tunnels/pane';
import { type Row, styled } from './widgets/line';

export interface DeckOptions {
  environment: Environment;
  preferences: Preferences;
  /** Errors from before the deck started, to be shown in it. */
  problems: unknown[];
  localFolder: string;
  shell?: Destination;
  isDemo?: boolean;
  persistsAll?: boolean;
}

export interface OtherPanes {
  shells: ShellsPane;
  files: FilesPane;
  tunnels: TunnelsPane;
  capsule: CapsulePane;
}

/** The state and the actions of the whole deck (the full-screen UI). It knows nothing of how it is drawn. */
export class Deck extends Observable implements DeckServices {
  readonly environment: Environment;
  readonly preferences: Preferences;
  readonly pool: Pool;
  readonly keymap: Keymap;
  readonly messages = new Messages(() => this.changed());
  readonly history: History;
  readonly hosts: HostsPane;
  readonly finished = deferred<'quit' | 'demo'>();
  readonly input: InputDispatcher = new InputDispatcher(this);
  tab: Tab = 'hosts';
  private others: OtherPanes | undefined;
  private layout: LastLayout | undefined;
  private readonly dialogs = new DialogStack(this);

  constructor(
    readonly screen: Screen,
    readonly options: DeckOptions,
  ) {
    super();
    const { environment, preferences } = options;
    this.environment = environment;
    this.preferences = preferences;
    this.keymap = new Keymap(preferences.keys);
    this.history = new History(environment.paths.state, this.messages.report);
    const prompter = new DialogPrompter(
      this.ask,
      (notice) => this.onNotice(notice),
      () => this.panes.shells.dropTypedAhead(),
    );
    this.pool = new Pool(environment, withAskpass(prompter, environment.variables));
    this.pool.watch(() => this.changed());
    this.hosts = new HostsPane(this, options.isDemo ?? false);
    options.problems.forEach(this.messages.report);
    const { problems } = this.keymap;
    if (problems.length > 0)
      this.messages.report(`read ${preferencesPath(environment.paths)}: ${problems.join('; ')}`);
  }

  /**
   * Adds the panes that load after the first frame. Until then there is only Hosts, and no input may be
   * dispatched.
   */
  addPanes(others: OtherPanes, layout: LastLayout): void {
    this.others = others;
    this.layout = layout;
    this.watch(() => layout.changed());
    if (this.options.shell) this.openShell(this.hosts.remember(this.options.shell));
    this.changed();
  }

  get pane(): Pane {
    return this.tab === 'hosts' ? this.hosts : this.panes[this.tab];
  }

  get allPanes(): Pane[] {
    return [this.hosts, ...Object.values(this.others ?? {})];
  }

  get persistsAll(): boolean {
    return this.options.persistsAll ?? false;
  }

  get layoutOffer(): string | undefined {
    return this.layout?.offer;
  }

  /** A message to print after the terminal has been restored. */
  get exitNote(): string | undefined {
    return this.others?.shells.workspace.persistence.exitNote;
  }

  get model(): DeckModel {
    return {
      tab: this.tab,
      badges: this.allPanes.map((pane) => pane.badge?.() ?? []).filter((badge) => badge.length > 0),
      error: this.messages.error,
      dialog: this.dialog?.model,
      footer: (width) => this.footer(width),
      onFooterClick: (column, width) => this.pane.onFooterClick?.(column, width),
      onTab: (tab) => this.show(tab),
    };
  }

  onResize(): void {
    for (const dialog of this.dialogs.all) dialog.fit(this.screen.size);
    this.screen.invalidate();
    this.changed();
  }

  get dialog(): Dialog<unknown> | undefined {
    return this.dialogs.top;
  }

  get hasDialog(): boolean {
    return this.dialog !== undefined;
  }

  override changed(): void {
    super.changed();
  }

  readonly ask: Ask = async (dialog, signal) => {
    dialog.fit(this.screen.size);
    dialog.guard?.assumeTyping(this.input.lastShellKeyAt);
    return this.dialogs.open(dialog, signal);
  };

  async askIn<T>(tab: Tab, dialog: Dialog<T>, signal?: AbortSignal): Promise<T | undefined> {
    const isFree = (): boolean => this.tab === tab && !this.dialog && !this.pane.isTyping;
    while (!isFree() && !signal?.aborted) await this.dialogs.wait(tab, dialog, isFree, signal);
    return this.ask(dialog, signal);
  }

  hasQuestionFor(tab: Tab): boolean {
    return this.dialogs.hasQuestionFor(tab);
  }

  onLogout(): void {
    if (this.tab === 'hosts') this.input.guardAfterLogout();
  }

  attempt(work: () => unknown): void {
    const run = async (): Promise<unknown> => work();
    run()
      .catch((error: unknown) =>
        error instanceof Unavailable ? this.messages.say(error.message) : this.messages.report(error),
      )
      .finally(() => this.changed());
  }

  show(tab: Tab): void {
    this.tab = tab;
    this.pane.onShow?.();
    this.changed();
  }

  openShell(destination: Destination, how: { command?: string; folder?: Buffer } = {}): void {
    this.panes.shells.open({ destination, ...how });
    this.show('shells');
  }

  openTiled(destinations: Destination[]): void {
    this.panes.shells.openTiled(destinations);
    this.show('shells');
  }

  showPorts(destination: Destination): Promise<void> {
    return this.panes.tunnels.showPorts(destination);
  }

  openFiles(site: Site, folder?: Promise<Buffer | undefined>): void {
    this.panes.files.visit(site, folder);
    this.show('files');
  }

  upload(
    paths: string[],
    destination: Destination,
    folder: Buffer | undefined,
  ): Promise<Buffer[] | undefined> {
    return this.panes.files.upload({ paths, destination, folder });
  }

  useOf(hostName: string): HostUse {
    const { shells, tunnels } = this.others ?? {};
    return {
      openShells:
        shells?.workspace.sessions.filter(({ link, isRunning }) => isRunning && link.name === hostName)
          .length ?? 0,
      mayHaveWaitingShells: shells?.workspace.persistence.mayHaveWaiting(hostName) ?? false,
      tunnels: tunnels?.through(hostName) ?? [],
      folders: this.preferences.bookmarks.files.flatMap((bookmark) =>
        bookmark.startsWith(`${hostName}:`) ? bookmark.slice(hostName.length + 1) : [],
      ),
    };
  }

  togglePersistence(destination: Destination): void {
    this.panes.shells.workspace.persistence.toggle(destination);
  }

  chooseWaitingShell(destination: Destination): Promise<void> {
    return this.panes.shells.workspace.persistence.choose(destination);
  }

  restoreLayout(): void {
    this.layout?.restore();
  }

  pickSite(title: string, withLocal: boolean): Promise<Site | undefined> {
    return this.hosts.pick(title, withLocal);
  }

  toggleMount(host: string, folder: string): Promise<void> {
    return this.panes.tunnels.toggleMount(host, folder);
  }

  startDemo(): Promise<void> {
    if (this.options.isDemo) throw new Unavailable('This is the demo.');
    return this.leave('demo');
  }

  async close(): Promise<void> {
    const { shells } = this.others ?? {};
    // Save the layout before closing the shells, since saving asks them for their folders.
    const closing = async (pane: Pane): Promise<unknown> => {
      if (pane === shells) await this.layout?.close();
      return pane.close?.();
    };
    await Promise.allSettled(this.allPanes.map(closing));
    this.pool.close();
  }

  private readonly actions: Actions<'deck'> = {
    hosts: () => this.show('hosts'),
    shells: () => this.show('shells'),
    files: () => this.show('files'),
    tunnels: () => this.show('tunnels'),
    capsule: () => this.show('capsule'),
    back: () => {
      const hasDismissed = this.messages.dismiss();
      return hasDismissed ? undefined : this.pane.back?.();
    },
    messages: () =>
      this.ask(new Sheet('Messages', ['Newest last.', ...this.messages.past], { width: 120, atEnd: true })),
    redraw: () => this.screen.invalidate(),
    suspend: () => {
      requireAbility('suspending');
      process.kill(process.pid, 'SIGTSTP');
    },
    help: () => this.ask(new HelpSheet(this.keymap, this.pane.scope)),
    quit: () => this.leave('quit'),
    palette: async () => {
      const others = TABS.filter((tab) => tab !== this.tab).map((tab) => HOME_SCOPES[tab]);
      const chosen = (await this.ask(palette(this.keymap, this.pane.scope, others)))?.value;
      const tab = TABS.find((each) => HOME_SCOPES[each] === chosen?.scope);
      if (tab && tab !== this.tab) this.show(tab);
      this.run(chosen);
    },
  };

  run(bound: Pick<ResolvedBinding, 'scope' | 'action'> | undefined): void {
    if (!bound) return;
    const actions: Record<string, () => unknown> | undefined =
      bound.scope === 'deck' ? this.actions : this.pane.actions[bound.scope];
    if (bound.scope !== 'list' && bound.action !== 'back') this.messages.movedOn();
    this.attempt(() => actions?.[bound.action]?.());
  }

  private get panes(): OtherPanes {
    if (!this.others) throw new Error('the panes have not been added');
    return this.others;
  }

  private footer(width: number): Row {
    const { dialog, messages, pane, keymap } = this;
    if (dialog) return [];
    if (messages.note) return [styled('accent', messages.note)];
    const first = messages.error ? [[keymap.keyFor('deck', 'back'), 'dismiss'] as const] : [];
    return pane.footer?.(width) ?? footerHints(keymap, pane.scope, width, first);
  }

  private onNotice(notice: Notice): void {
    const text = `${notice.host}: ${printableLines(notice.text).filter(Boolean).join(' ')}`;
    if (notice.kind === 'warning') this.messages.report(text);
    else if (this.panes.shells.showBanner(notice)) this.messages.keep(text);
    else this.messages.say(text);
  }

  private async leave(outcome: 'quit' | 'demo'): Promise<void> {
    const busy = this.allPanes.flatMap((pane) => pane.busyWith?.() ?? []);
    if (busy.length === 0 || (await this.ask(confirmation('Quit?', busy, 'quit'))))
      this.finished.resolve(outcome);
  }
}
