// Runs a host's LocalForward, RemoteForward and DynamicForward lines for as long as a shell is open on it.
import { Cancelled, ignore, reason } from '../base/errors';
import type { Host } from '../ssh/config/host';
import type { Pool } from '../ssh/pool';
import { offerHandover, routeOf } from './daemon/handover';
import { entriesForHost } from './from-ssh';
import { TunnelManager } from './manager';
import { parseTunnel, type SavedTunnel } from './saved';
import { isActive, type TunnelService } from './status';

/**
 * The forwards use the shell's own login. A forward is skipped if a saved tunnel is already running the same
 * route.
 */
export class ConfigForwards extends TunnelManager {
  /**
   * By forward name, the function that withdraws its offer to hand the port over to a saved tunnel. See
   * `offerHandover`.
   */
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
        // These names have a space, so they cannot collide with a saved tunnel's.
        const twins = names.filter((name) => name.startsWith(`${tunnel.name} (`)).length;
        const name = `${tunnel.name} (shell${twins > 0 ? ` ${twins + 1}` : ''})`;
        names.push(name);
        await this.up({ ...tunnel, name, destination: host.destination });
        // If the offer fails, the only effect is that a saved tunnel reports its port as in use.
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
