import { Box } from 'ink';
import type { ReactNode } from 'react';
import { formatSize, plural } from '../../base/format';
import { widthOf } from '../../base/width';
import { useKeymap } from '../widgets/context';
import { dim, type Row, shorten, shrinking, styled } from '../widgets/line';
import { List } from '../widgets/list';
import { EmptyState, Panel } from '../widgets/panel';
import { RowView } from '../widgets/text';
import { type ColumnLayout, entryRow, layoutFor, nameOfItem } from './entry-row';
import type { SideModel } from './model';

/** The columns taken by the border and the cursor's marker. */
const FRAME_COLUMNS = 3;

function lowerBorder(side: SideModel, { nameColumns }: ColumnLayout): { status: Row; count: Row } {
  const { activity, cursor, filter, freeBytes, marks, items, isFocused, caveat } = side;
  const current = items[cursor.index - 1];
  const marked = marks.size > 0 && styled('marked', `${marks.size} marked`);
  const busy = activity !== undefined && styled('warn', activity);
  const free = caveat
    ? styled('warn', caveat)
    : dim(freeBytes === undefined ? '' : `${formatSize(freeBytes)} free`);
  // Show the count of marks even while filtering, since an action also applies to marked entries that the
  // filter hides.
  if (filter.isTyping || filter.text !== '') return { status: filter.row, count: [busy || marked || free] };
  const name = current && isFocused && !busy && !marked ? nameOfItem(current) : '';
  if (widthOf(name) > nameColumns) return { status: [shrinking([name], 'middle')], count: [] };
  return { status: [marked || dim(plural(items.length, 'item'))], count: [busy || free] };
}

function titleOf(
  place: NonNullable<SideModel['place']>,
  { isFocused, search }: SideModel,
  width: number,
): Row {
  const third = Math.floor(width / 3);
  return [
    ...(place.isRoot ? [styled('alarm', ' ROOT '), ' '] : []),
    styled(isFocused ? 'title' : 'bold', shorten(place.host, third)),
    '  ',
    ...(search === undefined ? [] : [styled('marked', shorten(search, third)), ' under ']),
    shrinking([place.path], 'start'),
  ];
}

function Entries({ side, layout }: { side: SideModel; layout: ColumnLayout }): ReactNode {
  const { search, items, total, marks, cursor, filter, activity, isFocused, onShown } = side;
  const rowAt = (index: number): Row => {
    const item = items[index - 1];
    return item ? entryRow(items, index - 1, marks.has(item.key), layout) : [' ', styled('folder', '../')];
  };
  const whyEmpty = total > 0 ? 'Only hidden files are here.' : 'The folder is empty.';
  return (
    <List cursor={cursor} isFocused={isFocused} onShown={onShown} rows={(indexes) => indexes.map(rowAt)}>
      {items.length === 0 && !activity && (
        <Box flexDirection="column" marginTop={1} marginLeft={2}>
          <RowView row={[dim(filter.text || search !== undefined ? 'Nothing matches.' : whyEmpty)]} />
        </Box>
      )}
    </List>
  );
}

function NoFolder({ activity }: Pick<SideModel, 'activity'>): ReactNode {
  const keymap = useKeymap();
  if (activity) return <EmptyState text={activity} keys={[[keymap.keyFor('deck', 'back'), 'cancel']]} />;
  return (
    <EmptyState
      text="No host is open on this side."
      keys={[[keymap.keyFor('files', 'host'), 'choose a host']]}
    />
  );
}

export function SideView({ side, width }: { side: SideModel; width: number }): ReactNode {
  const { place, activity, isFocused, onClick, items, showsLines } = side;
  const frame = { width, isFocused, onClick };
  if (!place) {
    return (
      <Panel {...frame}>
        <NoFolder activity={activity} />
      </Panel>
    );
  }
  const layout = layoutFor(items, width - FRAME_COLUMNS, showsLines);
  return (
    <Panel {...frame} title={titleOf(place, side, width)} {...lowerBorder(side, layout)}>
      <Entries side={side} layout={layout} />
    </Panel>
  );
}
