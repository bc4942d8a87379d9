import { Box } from 'ink';
import type { ReactNode } from 'react';
import { formatRate } from '../../base/format';
import type { Queued } from '../../files/queue';
import { dim, type Line, styled } from '../widgets/line';
import { Row } from '../widgets/lines';
import { List } from '../widgets/list';
import { Panel } from '../widgets/panel';
import type { FilesModel, QueueModel } from './model';
import { SideView } from './side-view';
import { transferLine } from './transfer-line';

function OpenQueue({ items, cursor, bytesPerSecond, onClick }: QueueModel): ReactNode {
  const rows = (indexes: number[], width: number): Line[] =>
    indexes.map((index) => [' ', ...transferLine(items[index] as Queued, width + 3)]);
  return (
    <Panel
      title={[styled('bold', 'Transfers')]}
      note={[dim(bytesPerSecond > 0 ? `limit ${formatRate(bytesPerSecond)}` : '')]}
      height={Math.max(3, items.length) + 2}
      flexShrink={1}
      onClick={onClick}
      isFocused
    >
      <List
        cursor={cursor}
        rows={rows}
        after={items.length > 0 ? [] : [[dim('  Nothing has been copied yet.')]]}
      />
    </Panel>
  );
}

export function FilesView({ left, right, queue }: FilesModel): ReactNode {
  return (
    <>
      <Box flexGrow={1} flexShrink={0} flexBasis="50%">
        <SideView {...left} />
        <SideView {...right} />
      </Box>
      {queue.isOpen && <OpenQueue {...queue} />}
      {!queue.isOpen && queue.items.length > 0 && (
        <Row line={queue.summary} onClick={() => queue.onClick(0)} />
      )}
    </>
  );
}
