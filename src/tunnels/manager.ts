import { Observable } from '../base/observable';
import type { Pool } from '../ssh/pool';
import { RunningTunnel } from './running';
import type { SavedTunnel } from './saved';
import { isActive, type TunnelService, type TunnelStatus, tunnelLog } from './status';

export interface ManagerOptions {
  /** Gets each line too that goes into a tunnel's log file. */
  onLog?(name: string, line: string): void;
  persistent?: boolean;
}

/** The tunnels that run in this process. */
export class TunnelManager extends Observable implements TunnelService {
  private readonly running = new Map<string, RunningTunnel>();

  constructor(
    private readonly poolFor: (tunnel: SavedTunnel) => Pool,
    private readonly options: ManagerOptions = {},
  ) {
    super();
  }

  get statuses(): TunnelStatus[] {
    return [...this.running.values()].map(({ status }) => status).filter(({ state }) => state !== 'down');
  }

  /** A tunnel that is running under an older description is started afresh. */
  async up(tunnel: SavedTunnel): Promise<void> {
    const existing = this.running.get(tunnel.name);
    if (existing && isActive(existing.status)) {
      if (!existing.signal.aborted && JSON.stringify(existing.tunnel) === JSON.stringify(tunnel))
        return existing.whenUp();
      await existing.stop();
      return this.up(tunnel);
    }
    const { onLog, persistent } = this.options;
    const pool = this.poolFor(tunnel);
    const { environment, prompter } = pool;
    const file = tunnelLog(environment.paths, tunnel.name);
    const log = (line: string): void => {
      file.add(line);
      onLog?.(tunnel.name, line);
    };
    const link = pool.hold(tunnel.destination);
    const started = new RunningTunnel(tunnel, {
      link,
      environment,
      prompter,
      log,
      persistent,
      changed: () => this.changed(),
    });
    this.running.set(tunnel.name, started);
    this.changed();
    return started.whenUp();
  }

  async down(name: string): Promise<void> {
    const stopped = this.running.get(name);
    await stopped?.stop();
    if (this.running.get(name) === stopped) this.running.delete(name);
    this.changed();
  }

  async close(): Promise<void> {
    await Promise.all([...this.running.keys()].map((name) => this.down(name)));
  }
}
