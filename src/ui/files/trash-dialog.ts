import { formatDate, formatSize } from '../../base/format';
import { printable } from '../../base/text';
import type { Trashed } from '../../files/trash/trash';
import { Dialog, stepOf } from '../dialogs/dialog';
import { KeyGuard } from '../dialogs/key-guard';
import type { DialogBody } from '../model';
import type { InputEvent } from '../screen/events';
import { Cursor, visibleRows } from '../widgets/cursor';
import { dim, filling, type Hint, type Row, styled } from '../widgets/line';

type Action = 'restore' | 'delete' | 'empty';

const ACTIONS: Record<string, Action> = { r: 'restore', d: 'delete', E: 'empty' };

function rowOf({ path, origin, deletedAt, stats }: Trashed): Row {
  const isFolder = stats.kind === 'folder';
  const name = printable(origin ?? path) + (isFolder ? '/' : '');
  return [
    ' ',
    filling([styled(isFolder ? 'folder' : undefined, name)], 'start'),
    (stats.kind === 'file' ? formatSize(stats.size) : '').padStart(8),
    dim(`  ${deletedAt ? formatDate(deletedAt.getTime() / 1000) : ' '.repeat(12)} `),
  ];
}

export class TrashDialog extends Dialog<{ action: Action; item: Trashed }> {
  private readonly cursor = new Cursor(() => this.items.length);

  constructor(
    host: string,
    private readonly items: Trashed[],
  ) {
    super(`Trash of ${host}`, 100);
    this.guard = new KeyGuard([...Object.keys(ACTIONS), 'q', 'j', 'k', 'g', 'G', 'space']);
  }

  override get keys(): Hint[] {
    return [
      ['r', 'restore'],
      ['d', 'delete for good'],
      ['E', 'empty'],
      ['esc', 'close'],
    ];
  }

  override get body(): DialogBody {
    const indexes = visibleRows(this.cursor.model, this.room.height);
    const [first = 0] = indexes;
    return {
      rows: indexes.map((index) => rowOf(this.items[index] as Trashed)),
      first,
      current: this.cursor.index - first,
    };
  }

  override handle(event: InputEvent): void {
    const { cursor, room } = this;
    const key = event.type === 'key' ? event.name : '';
    const action = ACTIONS[key];
    if (action) this.close({ action, item: this.items[cursor.index] as Trashed });
    else if (key === 'q') this.close();
    else cursor.index += stepOf(event, room.height, true) ?? 0;
    cursor.scrollIntoView(room.height);
  }
}
