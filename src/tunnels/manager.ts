import { Cancelled, Failure, reason } from '../base/errors';
import { Observable } from '../base/observable';
import type { Pool } from '../ssh/pool';
import { TakenDown } from './modes/forwarder';
import { clearDeadMount } from './modes/mount-point';
import { RunningTunnel } from './running';
import type { SavedTunnel } from './saved';
import { isActive, type TunnelService, type TunnelStatus, tunnelLog } from './status';

/** Watchers read every tunnel's state, so with many tunnels they must not hear of each change by itself. */
const CHANGE_MILLISECONDS = 50;

/** What a tunnel logs in with. */
export type Connector = Pick<Pool, 'environment' | 'prompter' | 'hold'>;

export interface ManagerOptions {
  /** Gets each line too that goes into a tunnel's log file. */
  onLog?(name: string, line: string): void;
  /** As for a service: a host that is not there yet is waited for, and an owner is not. */
  isForeground?: boolean;
}

/** The tunnels that run in this process. */
export class TunnelManager extends Observable implements TunnelService {
  readonly running = new Map<string, RunningTunnel>();
  /** Each is to replace the running tunnel of its name, once it is up. */
  private readonly replacements = new Map<string, RunningTunnel>();
  private lastToldAt = 0;
  private isTelling = false;

  constructor(
    private readonly connectorFor: (tunnel: SavedTunnel) => Connector,
    private readonly options: ManagerOptions = {},
  ) {
    super();
  }

  get statuses(): TunnelStatus[] {
    return [...this.running.values()].map(({ status }) => status).filter(({ state }) => state !== 'down');
  }

  /** A tunnel that is running under an older description is started afresh, and with `isOutdated` any that is. */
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

  /** A mount that has failed stays as it is, so that it does not pass for an empty folder. */
  async close(cause?: Error): Promise<void> {
    const all = [...this.replacements.values(), ...this.running.values()];
    await Promise.all(all.map((tunnel) => tunnel.stop(cause)));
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
      ...{ environment, prompter, log, isForeground, persistent: isForeground },
      link: connector.hold(tunnel.destination),
      changed: () => this.changed(),
    });
  }

  /** The old rules stay until the new ones are in force, so that nothing leaks in between. */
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
