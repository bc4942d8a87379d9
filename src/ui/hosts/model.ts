import type { ConnectionInfo } from '../../ssh/connection';
import type { Paths } from '../../system/paths';
import type { CursorModel } from '../widgets/cursor';
import type { FilterModel } from '../widgets/filter';
import type { HostPreview, HostRow } from './directory';

export type Reachability = { state: 'checking' } | { state: 'up' | 'down' | 'unknown'; text: string };

export interface HostModel extends Readonly<HostRow> {
  readonly isMarked: boolean;
  readonly preview: HostPreview;
  readonly connection: ConnectionInfo | undefined;
  readonly reachability: Reachability | undefined;
}

/** What the other panes have open or saved for a host. */
export interface HostUse {
  readonly openShells: number;
  /** A guess from the history, since only logging in could tell for sure. */
  readonly mayHaveWaitingShells: boolean;
  readonly tunnels: readonly { name: string; isUp: boolean }[];
  readonly folders: readonly string[];
}

export interface HostsModel {
  /** For the host under the cursor. */
  readonly use: HostUse;
  readonly isDemo: boolean;
  readonly agent: string;
  readonly layoutOffer: string | undefined;
  readonly paths: Paths;
  readonly configPath: string;
  /** The number of hosts before filtering. */
  readonly total: number;
  readonly cursor: CursorModel;
  readonly filter: FilterModel;
  /** A function, so that only the hosts on screen are resolved. */
  hostAt(index: number): HostModel | undefined;
  onClick(row: number): unknown;
}
