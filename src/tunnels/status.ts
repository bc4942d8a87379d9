import { join } from 'node:path';
import type { Observable } from '../base/observable';
import { LogFile } from '../storage/log-file';
import type { Paths } from '../system/paths';
import type { SavedTunnel } from './saved';

/**
 * `waiting` means that the tunnel needs the user, for example for a password, and retries only when it is
 * started again.
 */
export type TunnelState = 'down' | 'connecting' | 'up' | 'reconnecting' | 'waiting' | 'failed';

export interface TunnelStatus {
  /** The definition that the tunnel was started with. */
  tunnel: SavedTunnel;
  state: TunnelState;
  /** When it entered this state. Times are milliseconds since the epoch. */
  since?: number;
  retryAt?: number;
  error?: string;
  /** The tunnel is up, but the last connection through it failed. `error` has the reason. */
  isFailing?: boolean;
  connections: number;
  sent: number;
  received: number;
  history: number[];
}

/** Starts and stops tunnels, either in this process or in the daemon. */
export interface TunnelService extends Pick<Observable, 'watch'> {
  /** The statuses of the tunnels that are running or have failed. */
  readonly statuses: TunnelStatus[];
  /**
   * Resolves once the tunnel is ready to carry connections. With `waits`, an unreachable host is retried
   * instead of rejecting.
   */
  up(tunnel: SavedTunnel, waits?: boolean): Promise<void>;
  down(name: string): Promise<void>;
  /** Disconnects from the service. Tunnels in the daemon keep running. */
  close(): Promise<void>;
}

export const NO_TRAFFIC = { connections: 0, sent: 0, received: 0, history: [] };

export const isActive = ({ state }: TunnelStatus): boolean => state !== 'down' && state !== 'failed';

/** Every saved tunnel with its state, and after them any that still run but are no longer saved. */
export function withStatuses(saved: SavedTunnel[], statuses: TunnelStatus[]): TunnelStatus[] {
  const byName = new Map(statuses.map((status) => [status.tunnel.name, status]));
  const listed = saved.map((tunnel): TunnelStatus => {
    const status = byName.get(tunnel.name);
    byName.delete(tunnel.name);
    if (status) return isActive(status) ? status : { ...status, tunnel };
    return { tunnel, state: 'down', ...NO_TRAFFIC };
  });
  return [...listed, ...[...byName.values()].filter(isActive)];
}

export function tunnelLog(paths: Paths, name: string): LogFile {
  return new LogFile(join(paths.state, 'logs', `tunnel-${encodeURIComponent(name)}.log`));
}
