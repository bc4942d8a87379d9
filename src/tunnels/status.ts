import { join } from 'node:path';
import type { Observable } from '../base/observable';
import { LogFile } from '../storage/log-file';
import type { Paths } from '../system/paths';
import type { SavedTunnel } from './saved';

/** `waiting` is for an answer, such as a password, that nobody is there to give. */
export type TunnelState = 'down' | 'connecting' | 'up' | 'reconnecting' | 'waiting' | 'failed';

export interface TunnelStatus {
  /** As it was when it was started. */
  tunnel: SavedTunnel;
  state: TunnelState;
  /** When it entered this state. Times are milliseconds since the epoch. */
  since?: number;
  retryAt?: number;
  error?: string;
  /** It is up, and the last connection through it failed, for the reason in `error`. */
  isFailing?: boolean;
  connections: number;
  sent: number;
  received: number;
  history: number[];
}

/** Starts and stops tunnels: in this process, or in the background one. */
export interface TunnelService extends Pick<Observable, 'watch'> {
  /** Of the tunnels that are running or have failed. */
  readonly statuses: TunnelStatus[];
  /** Resolves when the tunnel is really carrying connections. With `waits`, a host that is not there is waited for. */
  up(tunnel: SavedTunnel, waits?: boolean): Promise<void>;
  down(name: string): Promise<void>;
  /** Lets go of the service. Tunnels in the background go on. */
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
