import { Cancelled, Failure, reason } from '../base/errors';
import { Observable } from '../base/observable';
import type { Pool } from '../ssh/pool';
import { TakenDown } from './modes/forwarder';
import { clearDeadMount } from './modes/mount-point';
import { RunningTunnel } from './running';
import type { SavedTunnel } from './saved';
import { isActive, type TunnelService, type TunnelStatus, tunnelLog } from './status';

/**
 * Change notifications are throttled to this interval, since each makes the subscribers read every tunnel's
 * state.
 */
const CHANGE_MILLISECONDS = 50;

/** The part of a pool that a tunnel logs in with. */
export type Connector = Pick<Pool, 'environment' | 'prompter' | 'hold'>;

export interface ManagerOptions {
  /** Called with each line that is written to a tunnel's log file. */
  onLog?(name: string, line: string): void;
  /**
   * For running as a service: keep retrying a host that is unreachable at the start, and fail instead of
   * waiting for the user.
   */
  isForeground?: boolean;
}

/** The tunnels that run in this process. */
export class TunnelManager extends Observable implements TunnelService {
  readonly running = new Map<string, RunningTunnel>();
  /** Tunnels that are starting, each of which replaces the running tunnel of the same name once it is up. */
  private readonly replacements = new Map<string, RunningTunnel>();
  private lastNotifiedAt = 0;
  private isNotifyScheduled = false;

  constructor(
    private readonly connectorFor: (tunnel: SavedTunnel) => Connector,
    private readonly options: ManagerOptions = {},
  ) {
    super();
  }

  get statuses(): TunnelStatus[] {
    return [...this.running.values()].map(({ status }) => status).filter(({ state }) => state !== 'down');
  }

  /**
   * Starts a tunnel. If it is already running, it is restarted when its definition has changed or
   * `isOutdated` is set. `waits` is as for `RunningTunnel.whenUp`.
   */
  async up(tunnel: SavedTunnel, waits = false, isOutdated = false): Promise<void> {
    const existing = this.running.get(tunnel.name);
    if (existing && isActive(existing.status)) {
      const old = existing.tunnel;
      if (!existing.signal.aborted && !isOutdated && JSON.stringify(old) === JSON.stringify(tunnel))
        return existing.whenUp(waits);
      if (old.mode === 'subnet' && tunnel.mode === 'subnet') return this.replace(existing, tunnel, waits);
      const keepsMountPoint =
        old.mode === 'mount' && tunnel.mode === 'mount' && old.local.path === tunnel.local.path;
      await (keepsMountPoint ? existing.handOver() : existing.stop(new TakenDown()));
      return this.up(tunnel, waits);
    }
    const started = this.start(tunnel);
    this.running.set(tunnel.name, started);
    this.changed();
    return started.whenUp(waits);
  }

  async down(name: string): Promise<void> {
    await this.replacements.get(name)?.stop();
    const stopped = this.running.get(name);
    await stopped?.stop(new TakenDown());
    if (stopped?.status.state === 'failed')
      await clearDeadMount(stopped.tunnel, stopped.environment.variables);
    if (this.running.get(name) === stopped) this.running.delete(name);
    this.changed();
  }

  /**
   * Stops all tunnels. A failed mount is left mounted, so that its mount point is not mistaken for an empty
   * folder.
   */
  async close(cause?: Error): Promise<void> {
    const all = [...this.replacements.values(), ...this.running.values()];
    await Promise.all(all.map((tunnel) => tunnel.stop(cause)));
  }

  override changed(): void {
    if (this.isNotifyScheduled) return;
    this.isNotifyScheduled = true;
    const notify = (): void => {
      this.isNotifyScheduled = false;
      this.lastNotifiedAt = performance.now();
      super.changed();
    };
    setTimeout(notify, Math.max(0, this.lastNotifiedAt + CHANGE_MILLISECONDS - performance.now()));
  }

  private start(tunnel: SavedTunnel): RunningTunnel {
    const { onLog, isForeground } = this.options;
    const connector = this.connectorFor(tunnel);
    const { environment, prompter } = connector;
    const file = tunnelLog(environment.paths, tunnel.name);
    const log = (line: string): void => {
      file.add(line);
      onLog?.(tunnel.name, line);
    };
    return new RunningTunnel(tunnel, {
      environment,
      prompter,
      log,
      isForeground,
      persistent: isForeground,
      link: connector.hold(tunnel.destination),
      changed: () => this.changed(),
    });
  }

  /**
   * Replaces a subnet tunnel. The old firewall rules stay until the new ones are in force, so that no traffic
   * leaks in between.
   */
  private async replace(existing: RunningTunnel, tunnel: SavedTunnel, waits: boolean): Promise<void> {
    const { name } = tunnel;
    void this.replacements.get(name)?.stop();
    const started = this.start(tunnel);
    this.replacements.set(name, started);
    try {
      await started.whenUp(waits);
    } catch (error) {
      await started.stop();
      throw error instanceof Cancelled ? error : new Failure(`${reason(error)}; it goes on as it was`);
    } finally {
      if (this.replacements.get(name) === started) this.replacements.delete(name);
    }
    this.running.set(name, started);
    await existing.handOver();
  }
}
