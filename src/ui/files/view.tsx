import { Box, useIsScreenReaderEnabled } from 'ink';
import type { ReactNode } from 'react';
import { formatRate } from '../../base/format';
import type { Queued } from '../../files/queue';
import { Region, Sized } from '../screen/regions';
import { useTerminal } from '../widgets/context';
import { dim, type Row, shrinking, styled } from '../widgets/line';
import { List } from '../widgets/list';
import { Panel } from '../widgets/panel';
import { Rows, RowView } from '../widgets/text';
import type { FilesModel, PreviewModel, QueueModel, SideModel } from './model';
import { SideView } from './side-view';
import { transferLine } from './transfer-line';

const SPOKEN_PREVIEW_ROWS = 5;

function OpenQueue({ items, cursor, bytesPerSecond, onClick }: QueueModel): ReactNode {
  const mostRows = (useTerminal().rows - 2) >> 1;
  const rows = (indexes: number[], width: number): Row[] =>
    indexes.map((index) => [' ', ...transferLine(items[index] as Queued, width + 3)]);
  return (
    <Panel
      title={[styled('bold', 'Transfers')]}
      note={[dim(bytesPerSecond > 0 ? `limit ${formatRate(bytesPerSecond)}` : '')]}
      height={Math.min(mostRows, Math.max(3, items.length) + 2)}
      onClick={onClick}
      isFocused
    >
      <List cursor={cursor} rows={rows}>
        {items.length === 0 && <RowView row={[dim('  Nothing has been copied yet.')]} />}
      </List>
    </Panel>
  );
}

function PreviewView({ preview, width }: { preview: PreviewModel; width: number }): ReactNode {
  const { name, note, rows, onShown } = preview;
  return (
    <Panel
      width={width}
      paddingX={1}
      title={[shrinking([styled('bold', name)], 'middle')]}
      note={[dim('preview')]}
      status={[dim(note)]}
    >
      <Sized onLayout={onShown} minHeight={useIsScreenReaderEnabled() ? SPOKEN_PREVIEW_ROWS : 0}>
        {({ height }) => <Rows rows={rows.slice(0, height)} />}
      </Sized>
    </Panel>
  );
}

export function FilesView({ left, right, queue, preview }: FilesModel): ReactNode {
  const { columns } = useTerminal();
  const isSpoken = useIsScreenReaderEnabled();
  const half = (side: SideModel, width: number): ReactNode =>
    preview && !side.isCurrent ? (
      <PreviewView preview={preview} width={width} />
    ) : (
      <SideView side={side} width={width} />
    );
  return (
    <>
      <Box flexGrow={1} flexBasis={0} flexDirection={isSpoken ? 'column' : 'row'}>
        {half(left, Math.ceil(columns / 2))}
        {half(right, Math.floor(columns / 2))}
      </Box>
      {queue.isOpen && <OpenQueue {...queue} />}
      {!queue.isOpen && queue.items.length > 0 && (
        <Region flexDirection="column" flexShrink={0} onClick={() => queue.onClick(0)}>
          <RowView row={queue.summary(columns)} />
        </Region>
      )}
    </>
  );
}
