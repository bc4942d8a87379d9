// A host's LocalForward, RemoteForward and DynamicForward lines, which last as long as it has a shell.
import { Cancelled, ignore, reason } from '../base/errors';
import type { Host } from '../ssh/config/host';
import type { Pool } from '../ssh/pool';
import { offerHandover, routeOf } from './daemon/handover';
import { entriesForHost } from './from-ssh';
import { TunnelManager } from './manager';
import { parseTunnel, type SavedTunnel } from './saved';
import { isActive, type TunnelService } from './status';

/** They run on the shell's own login. One whose route a saved tunnel carries already is left to that. */
export class ConfigForwards extends TunnelManager {
  /** By the name of each forward. */
  private readonly offers = new Map<string, Promise<(() => void) | undefined>>();
  private readonly namesByHost = new Map<string, string[]>();

  constructor(
    private readonly pool: Pool,
    private readonly saved: Pick<TunnelService, 'statuses'>,
    private readonly onProblem: (text: string) => void,
  ) {
    super(() => pool);
  }

  startFor(host: Host): void {
    if (this.namesByHost.has(host.name)) return;
    const { variables, paths } = this.pool.environment;
    const names: string[] = [];
    this.namesByHost.set(host.name, names);
    const report = (error: unknown): void => {
      if (!(error instanceof Cancelled)) this.onProblem(`start a forward of ${host.name}: ${reason(error)}`);
    };
    for (const entry of entriesForHost(host)) {
      const start = async (): Promise<void> => {
        const tunnel = parseTunnel(entry, { variables, home: paths.home });
        if (this.isCarried(tunnel)) return;
        // No saved tunnel has a space in its name.
        const twins = names.filter((name) => name.startsWith(`${tunnel.name} (`)).length;
        const name = `${tunnel.name} (shell${twins > 0 ? ` ${twins + 1}` : ''})`;
        names.push(name);
        await this.up({ ...tunnel, name, destination: host.destination });
        // Without the offer, the saved tunnel says that its port is in use.
        this.offers.set(name, offerHandover(paths, tunnel, () => this.down(name)).catch(ignore));
      };
      start().catch(report);
    }
  }

  stopFor(hostName: string): void {
    for (const name of this.namesByHost.get(hostName) ?? []) void this.down(name);
    this.namesByHost.delete(hostName);
  }

  override async down(name: string): Promise<void> {
    const offer = this.offers.get(name);
    this.offers.delete(name);
    await super.down(name);
    (await offer)?.();
  }

  override async close(): Promise<void> {
    await Promise.all([...this.running.keys()].map((name) => this.down(name)));
  }

  private isCarried(tunnel: SavedTunnel): boolean {
    return this.saved.statuses.some(
      (status) => isActive(status) && routeOf(status.tunnel) === routeOf(tunnel),
    );
  }
}
