import { unwatchFile, watchFile } from 'node:fs';
import { Cancelled, Failure, reason } from '../../base/errors';
import { plural } from '../../base/format';
import { type Destination, formatDestination } from '../../ssh/destination';
import type { ConfigForwards } from '../../tunnels/config-forwards';
import { TunnelsFile, tunnelsPath } from '../../tunnels/file';
import { endsOf, type SavedTunnel } from '../../tunnels/saved';
import {
  isActive,
  type TunnelService,
  type TunnelStatus,
  tunnelLog,
  withStatuses,
} from '../../tunnels/status';
import { confirmation, Sheet } from '../dialogs/sheet';
import type { HostUse } from '../hosts/model';
import { need, type Pane } from '../pane';
import type { InputEvent } from '../screen/events';
import { Cursor } from '../widgets/cursor';
import { ListFilter } from '../widgets/filter';
import { type StyledText, styled } from '../widgets/line';
import { addMount, editTunnel } from './form';
import type { TunnelsModel } from './model';
import { PortForwards } from './port-forwards';
import type { TunnelsServices } from './services';

const LOG_LINES = 500;

export class TunnelsPane implements Pane {
  readonly scope = 'tunnels';
  readonly cursor = new Cursor(() => this.rows.length);
  readonly filter = new ListFilter(() => this.deck.changed());
  /** The errors in tunnels.toml as of its last reading. They are shown under the list. */
  problems: string[] = [];
  private saved: SavedTunnel[] = [];
  /** The names of tunnels that the user has started, and that the daemon may not have reported yet. */
  private readonly starting = new Set<string>();
  private readonly forwards: PortForwards;
  private lastBadge = '';

  readonly actions: Pane['actions'] = {
    list: this.cursor.actions,
    tunnels: {
      toggle: () => this.toggle([this.needRow()]),
      stop: () => this.down(this.needRow().tunnel.name),
      group: () => {
        const group = need(this.needRow().tunnel.group, 'This tunnel is in no group.');
        this.toggle(this.all.filter(({ tunnel }) => tunnel.group === group));
      },
      add: () => this.edit(undefined),
      edit: () => this.edit(this.needSaved()),
      delete: () => this.remove(this.needSaved().tunnel.name),
      log: () => {
        const { name } = this.needRow().tunnel;
        const lines = tunnelLog(this.deck.environment.paths, name).lines().slice(-LOG_LINES);
        return this.deck.ask(
          new Sheet(`Log of ${name}`, lines.length > 0 ? lines : ['It has not run yet.'], {
            width: 140,
            atEnd: true,
          }),
        );
      },
      filter: () => this.filter.start(),
    },
  };

  constructor(
    readonly deck: TunnelsServices,
    private readonly service: TunnelService,
    private readonly configForwards: ConfigForwards,
  ) {
    this.forwards = new PortForwards(deck.pool);
    const onChange = (): void => {
      // Traffic figures change every second. While another tab is shown, redraw only if the badge changed.
      const badge = JSON.stringify(this.badge());
      if (deck.tab === 'tunnels' || badge !== this.lastBadge) deck.changed();
      this.lastBadge = badge;
    };
    for (const each of [service, this.forwards, configForwards]) each.watch(onChange);
    watchFile(tunnelsPath(deck.environment.paths), { interval: 500, persistent: false }, this.reload);
    this.reload();
  }

  get all(): TunnelStatus[] {
    const isAskedFor = (status: TunnelStatus): boolean =>
      !isActive(status) && this.starting.has(status.tunnel.name);
    return withStatuses(this.saved, this.statuses).map((status) =>
      isAskedFor(status) ? { ...status, state: 'connecting' } : status,
    );
  }

  get rows(): TunnelStatus[] {
    const text = this.filter.text.toLowerCase();
    return this.all.filter(({ tunnel }) =>
      `${tunnel.name} ${tunnel.group ?? ''} ${formatDestination(tunnel.destination)}`
        .toLowerCase()
        .includes(text),
    );
  }

  get model(): TunnelsModel {
    const { rows, problems, cursor, filter } = this;
    return { rows, problems, filter, cursor: cursor.model, onClick: (row) => cursor.click(row) };
  }

  capture(event: InputEvent): boolean {
    return this.filter.handle(event);
  }

  back(): void {
    this.filter.clear();
  }

  onShow(): void {
    this.reload();
  }

  footer(): StyledText | undefined {
    return this.filter.footer();
  }

  badge(): StyledText {
    const active = this.statuses.filter(isActive);
    return active.length === 0
      ? []
      : [
          styled(
            active.every(({ state, isFailing }) => state === 'up' && !isFailing) ? 'good' : 'warn',
            '⇅ ',
          ),
          plural(active.length, 'tunnel'),
        ];
  }

  nextTick(isShown: boolean): number | undefined {
    const { statuses } = this;
    if (!isShown || !statuses.some(isActive)) return undefined;
    return statuses.some(({ retryAt }) => retryAt) ? 1000 : 30_000;
  }

  busyWith(): string | undefined {
    const count = this.forwards.statuses.filter(isActive).length;
    return count > 0 ? `${plural(count, 'forwarded port')} will be closed.` : undefined;
  }

  async close(): Promise<void> {
    unwatchFile(tunnelsPath(this.deck.environment.paths), this.reload);
    await Promise.all([this.service.close(), this.forwards.close(), this.configForwards.close()]);
  }

  through(hostName: string): HostUse['tunnels'] {
    return this.all
      .filter(({ tunnel }) => formatDestination(tunnel.destination) === hostName)
      .map(({ tunnel, state }) => ({ name: tunnel.name, isUp: state === 'up' }));
  }

  async showPorts(destination: Destination): Promise<void> {
    await (await import('./ports')).showPorts(this.deck, destination, this.forwards, this.service);
  }

  /** Starts or stops the saved mount of a remote folder. If none is saved, offers to save one. */
  async toggleMount(host: string, folder: string): Promise<void> {
    this.reload();
    const isThis = ({ tunnel }: TunnelStatus): boolean =>
      tunnel.mode === 'mount' &&
      tunnel.remote.path === folder &&
      formatDestination(tunnel.destination) === host;
    const status = this.all.find(isThis);
    const tunnel = status?.tunnel ?? (await addMount(this.deck, host, folder));
    if (!tunnel) return;
    const isMounted = status && isActive(status);
    await (isMounted ? this.service.down(tunnel.name) : this.start(tunnel));
    this.deck.messages.say(`${isMounted ? 'Unmounted' : 'Mounted'} ${endsOf(tunnel).local}.`);
  }

  private readonly reload = (): void => {
    try {
      const { tunnels, problems } = new TunnelsFile(this.deck.environment);
      this.saved = tunnels;
      this.problems = problems.map(reason);
    } catch (error) {
      this.problems = [reason(error)];
    }
    this.deck.changed();
  };

  private get statuses(): TunnelStatus[] {
    return [...this.service.statuses, ...this.forwards.statuses, ...this.configForwards.statuses];
  }

  private serviceOf(name: string): TunnelService {
    return [this.forwards, this.configForwards].find(({ running }) => running.has(name)) ?? this.service;
  }

  private down(name: string): Promise<void> {
    return this.serviceOf(name).down(name);
  }

  private needSaved(): TunnelStatus {
    const row = this.needRow();
    return need(
      this.serviceOf(row.tunnel.name) === this.service ? row : undefined,
      'This forward is not saved. It can only be stopped.',
    );
  }

  private needRow(): TunnelStatus {
    return need(
      this.rows[this.cursor.index],
      `There is no tunnel here. Press ${this.deck.keymap.keyFor('tunnels', 'add')} to add one.`,
    );
  }

  /**
   * Starts the tunnels that are not running, or stops them all if all are running. A `waiting` tunnel is
   * started again, so that the user is asked its login question.
   */
  private toggle(statuses: TunnelStatus[]): void {
    const idle = statuses.filter((status) => !isActive(status) || status.state === 'waiting');
    for (const { tunnel } of idle) this.deck.attempt(() => this.start(tunnel));
    if (idle.length === 0) for (const { tunnel } of statuses) this.deck.attempt(() => this.down(tunnel.name));
  }

  private async start(tunnel: SavedTunnel): Promise<void> {
    this.starting.add(tunnel.name);
    try {
      await this.serviceOf(tunnel.name).up(tunnel);
    } catch (error) {
      if (!(error instanceof Cancelled)) throw new Failure(`start ${tunnel.name}: ${reason(error)}`);
    } finally {
      this.starting.delete(tunnel.name);
    }
  }

  private async edit(status: TunnelStatus | undefined): Promise<void> {
    const saved = await editTunnel(this.deck, status?.tunnel);
    if (!saved) return;
    this.filter.clear();
    this.reload();
    this.cursor.index = this.rows.findIndex(({ tunnel }) => tunnel.name === saved.name);
    if (!status || !isActive(status)) return;
    if (saved.name !== status.tunnel.name) await this.service.down(status.tunnel.name);
    await this.start(saved);
  }

  private async remove(name: string): Promise<void> {
    const isConfirmed = await this.deck.ask(
      confirmation('Delete the tunnel', [`Stop ${name} and delete it from tunnels.toml?`], 'delete'),
    );
    if (!isConfirmed) return;
    await this.service.down(name);
    new TunnelsFile(this.deck.environment).remove(name);
    this.reload();
  }
}
