import type { ConnectionInfo } from '../../ssh/connection';
import type { Paths } from '../../system/paths';
import type { CursorModel } from '../widgets/cursor';
import type { FilterModel } from '../widgets/filter';
import type { HostRow, Preview } from './directory';

export type Reachability = { state: 'checking' } | { state: 'up' | 'down' | 'unknown'; text: string };

export interface HostModel extends Readonly<HostRow> {
  readonly isMarked: boolean;
  readonly preview: Preview;
  readonly connection: ConnectionInfo | undefined;
  readonly reachability: Reachability | undefined;
}

/** What the other panes have of a host. */
export interface HostUse {
  readonly openShells: number;
  /** Only a login could tell for sure. */
  readonly mayHaveWaitingShells: boolean;
  readonly tunnels: readonly { name: string; isUp: boolean }[];
  readonly folders: readonly string[];
}

export interface HostsModel {
  /** Of the host under the cursor. */
  readonly use: HostUse;
  readonly isDemo: boolean;
  readonly agent: string;
  readonly layoutOffer: string | undefined;
  readonly paths: Paths;
  readonly configPath: string;
  /** Before the filter. */
  readonly total: number;
  readonly cursor: CursorModel;
  readonly filter: FilterModel;
  /** Only the hosts that are on screen are worked out. */
  hostAt(index: number): HostModel | undefined;
  onClick(row: number): unknown;
}
