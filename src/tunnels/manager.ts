import { Observable } from '../base/observable';
import type { Pool } from '../ssh/pool';
import { clearDeadMount } from './modes/mount-point';
import { RunningTunnel } from './running';
import type { SavedTunnel } from './saved';
import { isActive, type TunnelService, type TunnelStatus, tunnelLog } from './status';

/** Watchers read every tunnel's state, so with many tunnels they must not hear of each change by itself. */
const CHANGE_MILLISECONDS = 50;

export interface ManagerOptions {
  /** Gets each line too that goes into a tunnel's log file. */
  onLog?(name: string, line: string): void;
  persistent?: boolean;
}

/** The tunnels that run in this process. */
export class TunnelManager extends Observable implements TunnelService {
  readonly running = new Map<string, RunningTunnel>();
  private lastToldAt = 0;
  private isTelling = false;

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
  async up(tunnel: SavedTunnel, waits = false): Promise<void> {
    const existing = this.running.get(tunnel.name);
    if (existing && isActive(existing.status)) {
      if (!existing.signal.aborted && JSON.stringify(existing.tunnel) === JSON.stringify(tunnel))
        return existing.whenUp(waits);
      await existing.stop();
      return this.up(tunnel, waits);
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
    return started.whenUp(waits);
  }

  async down(name: string): Promise<void> {
    const stopped = this.running.get(name);
    await stopped?.stop();
    if (stopped?.status.state === 'failed')
      await clearDeadMount(stopped.tunnel, stopped.environment.variables);
    if (this.running.get(name) === stopped) this.running.delete(name);
    this.changed();
  }

  /** A mount that has failed stays as it is, so that it does not pass for an empty folder. */
  async close(): Promise<void> {
    await Promise.all([...this.running.values()].map((tunnel) => tunnel.stop()));
  }

  override changed(): void {
    if (this.isTelling) return;
    this.isTelling = true;
    const tell = (): void => {
      this.isTelling = false;
      this.lastToldAt = performance.now();
      super.changed();
    };
    setTimeout(tell, Math.max(0, this.lastToldAt + CHANGE_MILLISECONDS - performance.now()));
  }
}
