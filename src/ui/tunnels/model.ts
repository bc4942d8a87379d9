import type { TunnelStatus } from '../../tunnels/status';
import type { CursorModel } from '../widgets/cursor';
import type { FilterModel } from '../widgets/filter';

export interface TunnelsModel {
  readonly rows: readonly Readonly<TunnelStatus>[];
  readonly problems: readonly string[];
  readonly cursor: CursorModel;
  readonly filter: FilterModel;
  onClick(row: number): unknown;
}
