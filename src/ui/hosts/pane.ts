import { mapLimited } from '../../base/async';
import { ignore, reason } from '../../base/errors';
import { plural } from '../../base/format';
import { LOCAL, type Site } from '../../files/site';
import { SshConfig, userConfigPath } from '../../ssh/config/load';
import { formatOptions } from '../../ssh/config/options';
import { type Destination, formatDestination, parseDestination } from '../../ssh/destination';
import type { BannerProbes } from '../../ssh/reachability';
import { type HostNotes, savePreference } from '../../storage/preferences';
import { prompt } from '../dialogs/form';
import { Picker, type PickerItem } from '../dialogs/picker';
import { Sheet } from '../dialogs/sheet';
import { need, type Pane } from '../pane';
import type { InputEvent } from '../screen/events';
import { Cursor } from '../widgets/cursor';
import { ListFilter } from '../widgets/filter';
import { hints, type Row, type StyledText, styled } from '../widgets/line';
import { labelled } from '../widgets/wrapping';
import { destinationOf, HostDirectory, type HostRow } from './directory';
import type { HostsModel, Reachability } from './model';
import type { HostsServices } from './services';

const CHECKS_AT_ONCE = 16;

export class HostsPane implements Pane {
  readonly scope = 'hosts';
  readonly directory: HostDirectory;
  rows: HostRow[] = [];
  readonly cursor = new Cursor(() => this.rows.length);
  readonly filter = new ListFilter(() => this.refresh(undefined));
  readonly reachability = new Map<string, Reachability>();
  private readonly marks = new Set<string>();
  agent = '';
  readonly actions: Pane['actions'];
  private bannerProbes: BannerProbes | undefined;

  constructor(
    readonly deck: HostsServices,
    readonly isDemo: boolean,
  ) {
    this.directory = new HostDirectory(deck.environment, deck.preferences, deck.history);
    deck.attempt(() => this.reload());
    const editing = (mode: 'add' | 'edit' | 'duplicate') => async () => {
      const saved = await (await import('./editing')).editHost(
        deck,
        mode,
        mode === 'add' ? undefined : this.needRow(),
      );
      if (saved) this.reload(saved);
    };
    this.actions = {
      list: this.cursor.actions,
      hosts: {
        shell: () => this.openShells(),
        mark: () => {
          const { name } = this.needRow();
          if (this.marks.has(name)) this.marks.delete(name);
          else this.marks.add(name);
          this.cursor.actions.down();
        },
        'mark-all': () => this.markOnly(this.marks.size > 0 ? [] : this.rows),
        'mark-tag': () => this.markTag(),
        run: async () => {
          const { chosen } = this;
          await (await import('./run-command')).runCommand(deck, chosen);
        },
        send: async () => {
          const { chosen } = this;
          await (await import('./send-files')).sendFiles(deck, chosen);
        },
        ports: () => deck.showPorts(destinationOf(this.needRow())),
        files: () => deck.openFiles(this.use(this.needRow())),
        connect: () => this.connectToTyped(),
        filter: () => this.filter.start(),
        add: editing('add'),
        edit: editing('edit'),
        duplicate: editing('duplicate'),
        delete: async () => {
          await (await import('./editing')).deleteHost(deck, this.needRow());
          this.reload();
        },
        pin: () => this.annotate(this.needRow(), 'pinned', !this.needRow().pinned),
        tag: () => this.askTags(this.needRow()),
        check: () => this.check([this.needRow()]),
        'check-all': () => this.check(this.rows),
        options: () => this.showOptions(this.needRow()),
        keys: async () => {
          await (await import('./keys')).manageKeys(deck, this.selected && destinationOf(this.selected));
          await this.askAgent();
        },
        persist: () => deck.togglePersistence(destinationOf(this.needRow())),
        waiting: () => deck.chooseWaitingShell(destinationOf(this.needRow())),
        restore: () => deck.restoreLayout(),
        demo: () => deck.startDemo(),
        reload: () => this.reload(),
      },
    };
  }

  get selected(): HostRow | undefined {
    return this.rows[this.cursor.index];
  }

  get model(): HostsModel {
    const { deck, rows, directory } = this;
    const connections = new Map(deck.pool.connections.reverse().map(({ host, info }) => [host.name, info]));
    return {
      use: deck.useOf(this.selected?.name ?? ''),
      isDemo: this.isDemo,
      agent: this.agent,
      layoutOffer: deck.layoutOffer,
      paths: deck.environment.paths,
      configPath: userConfigPath(deck.environment),
      total: directory.rows.length,
      cursor: this.cursor.model,
      filter: this.filter,
      hostAt: (index) => {
        const row = rows[index];
        return (
          row && {
            ...row,
            isMarked: this.marks.has(row.name),
            preview: directory.preview(row),
            connection: connections.get(row.name),
            reachability: this.reachability.get(row.name),
          }
        );
      },
      onClick: (row) => {
        const isSecondClick = this.cursor.click(row);
        if (isSecondClick) deck.openShell(this.use(this.needRow()));
      },
    };
  }

  capture(event: InputEvent): boolean {
    return this.filter.handle(event);
  }

  back(): void {
    if (!this.filter.clear()) this.marks.clear();
  }

  onShow(): void {
    this.deck.attempt(() => this.reload());
  }

  footer(): StyledText | undefined {
    const { keymap } = this.deck;
    if (this.filter.isTyping || this.marks.size === 0) return this.filter.footer();
    return [
      styled('marked', `${this.marks.size} marked   `),
      ...hints([
        [keymap.keyFor('hosts', 'shell'), 'open tiled'],
        [keymap.keyFor('hosts', 'run'), 'run a command'],
        [keymap.keyFor('hosts', 'send'), 'send'],
        [keymap.keyFor('deck', 'back'), this.filter.text ? 'show all' : 'unmark'],
        [keymap.keyFor('deck', 'help'), 'help'],
      ]),
    ];
  }

  badge(): StyledText {
    const names = [...new Set(this.deck.pool.connections.map(({ host }) => host.name))];
    return names.length === 0
      ? []
      : [styled('good', '● '), names.length === 1 ? (names[0] ?? '') : plural(names.length, 'host')];
  }

  async pick(title: string, withLocal: boolean): Promise<Site | undefined> {
    const picks: PickerItem<HostRow | typeof LOCAL>[] = this.directory.rows.map((row) => ({
      label: row.name,
      value: row,
    }));
    if (withLocal) picks.push({ label: 'local', note: 'this machine', value: LOCAL });
    const picked = await this.deck.ask(
      new Picker(title, picks, {
        typed: (name) => ({ label: name, note: 'connect to this', value: { name } }),
      }),
    );
    return picked && (picked.value === LOCAL ? LOCAL : this.use(picked.value));
  }

  /** Adds a host that was named on the command line to the history. */
  remember(destination: Destination): Destination {
    const name = formatDestination(destination);
    if (destination.ssh3 === undefined)
      this.use(this.directory.rows.find((row) => row.name === name) ?? { name });
    return destination;
  }

  private get marked(): HostRow[] {
    return this.directory.rows.filter(({ name }) => this.marks.has(name));
  }

  private get chosen(): Destination[] {
    return (this.marks.size > 0 ? this.marked : [this.needRow()]).map(destinationOf);
  }

  private markOnly(rows: HostRow[]): void {
    this.marks.clear();
    for (const { name } of rows) this.marks.add(name);
  }

  private async markTag(): Promise<void> {
    const { rows } = this.directory;
    const picks = [...new Set(rows.flatMap(({ tags = [] }) => tags))].sort().map((tag) => {
      const value = rows.filter(({ tags }) => tags?.includes(tag));
      return { label: tag, note: plural(value.length, 'host'), value };
    });
    need(picks[0], `No host has a tag yet. Press ${this.deck.keymap.keyFor('hosts', 'tag')} to give one.`);
    const picked = await this.deck.ask(new Picker('Mark the hosts with which tag?', picks));
    if (picked) this.markOnly(picked.value);
  }

  private openShells(): void {
    if (this.marks.size === 0) {
      this.deck.openShell(this.use(this.needRow()));
      return;
    }
    this.deck.openTiled(this.marked.map(destinationOf));
    this.marks.clear();
  }

  private needRow(): HostRow {
    return need(
      this.selected,
      `There is no host here. Press ${this.deck.keymap.keyFor('hosts', 'connect')} to connect to one.`,
    );
  }

  private reload(select = this.selected?.name): void {
    void this.askAgent();
    try {
      this.directory.reload();
      this.retireMovedLogins();
    } finally {
      if (this.marks.size > 0) this.markOnly(this.marked);
      this.refresh(select);
    }
  }

  /**
   * Stops reusing connections to hosts whose address has changed. Otherwise a command would go to the old
   * address while the list showed the new one.
   */
  private retireMovedLogins(): void {
    const { pool, messages } = this.deck;
    for (const connection of pool.connections) {
      if (!this.directory.hasMoved(connection.host)) continue;
      const wasRetired = pool.retire(connection);
      if (wasRetired)
        messages.say(`${connection.host.name} has a new address. Shells that are open stay on the old one.`);
    }
  }

  private refresh(select: string | undefined): void {
    this.rows = this.directory.matching(this.filter.text);
    const index = this.rows.findIndex(({ name }) => name === select);
    if (index >= 0 || select === undefined) this.cursor.index = index;
  }

  private use(row: HostRow): Destination {
    const destination = destinationOf(row);
    const name = formatDestination(destination);
    // Keep an SSH3 address, or what looks like one, out of the history. With its path, the entry would reveal
    // a secret. Without it, the entry could not connect.
    if (destination.ssh3 !== undefined || (!row.block && /\..*\//.test(destination.host))) return destination;
    this.deck.history.remember('hosts', name);
    if (!row.block && !row.isSsh3) this.deck.history.remember('typedHosts', name);
    this.directory.reorder();
    this.refresh(name);
    return destination;
  }

  private async connectToTyped(): Promise<void> {
    const field = {
      label: 'Host',
      value: this.rows.length === 0 ? this.filter.text : '',
      example: 'user@host, host:port, ssh://… or ssh3://…',
    };
    const typed = await this.deck.ask(prompt('Connect', field, (text) => parseDestination(text.trim())));
    if (!typed) return;
    this.filter.clear();
    const name = typed.text.trim();
    this.deck.openShell(this.use(this.directory.rows.find((row) => row.name === name) ?? { name }));
  }

  private annotate<Key extends keyof HostNotes>(
    { name }: HostRow,
    key: Key,
    value: NonNullable<HostNotes[Key]>,
  ): void {
    const { environment, preferences } = this.deck;
    savePreference(environment.paths, ['hosts', name], key, value || undefined);
    preferences.hosts[name] = { ...preferences.hosts[name], [key]: value };
    this.directory.reorder();
    this.refresh(name);
  }

  private askTags(row: HostRow): Promise<unknown> {
    const field = { label: 'Tags', value: row.tags?.join(' '), example: 'e.g. prod web' };
    const save = (text: string): void =>
      this.annotate(row, 'tags', [...new Set(text.split(/[\s,#]+/).filter(Boolean))]);
    return this.deck.ask(prompt(`Tags of ${row.name}`, field, save));
  }

  private showOptions(row: HostRow): Promise<unknown> {
    const preview = this.directory.preview(row);
    const options = 'problem' in preview ? [['problem', preview.problem]] : formatOptions(preview.options);
    const layOut = (width: number): Row[] =>
      options.flatMap(([name = '', value = '']) => labelled(name, value, 30, width));
    return this.deck.ask(new Sheet(`Options of ${row.name}`, layOut, { width: 120 }));
  }

  private async check(rows: HostRow[]): Promise<void> {
    const { firstHopOf, BannerProbes } = await import('../../ssh/reachability');
    this.bannerProbes ??= new BannerProbes();
    const { bannerProbes } = this;
    bannerProbes.startRound();
    const config = new SshConfig(this.deck.environment);
    const probe = async (row: HostRow): Promise<Reachability> => {
      if (row.isSsh3) return { state: 'unknown', text: 'not checked: it is an SSH3 host' };
      const destination = destinationOf(row);
      const first = await firstHopOf(destination, config);
      if (first.options.proxyCommand)
        return { state: 'unknown', text: 'not checked: it is behind a ProxyCommand' };
      const milliseconds = Math.round(await bannerProbes.time(first));
      return first.destination === destination
        ? { state: 'up', text: `${milliseconds} ms` }
        : { state: 'unknown', text: `its jump host answers in ${milliseconds} ms` };
    };
    for (const { name } of rows) this.reachability.set(name, { state: 'checking' });
    this.deck.changed();
    await mapLimited(rows, CHECKS_AT_ONCE, async (row) => {
      this.reachability.set(
        row.name,
        await probe(row).catch((error: unknown): Reachability => ({ state: 'down', text: reason(error) })),
      );
      this.deck.changed();
    });
  }

  private async askAgent(): Promise<void> {
    const socket = this.deck.environment.variables.SSH_AUTH_SOCK;
    const keys = socket
      ? await (await import('../../ssh/keys/agent')).listAgentKeys(socket).catch(ignore)
      : undefined;
    if (keys) this.agent = `agent: ${plural(keys.length, 'key')}`;
    else this.agent = socket ? 'agent: not answering' : 'no agent';
    this.deck.changed();
  }
}
