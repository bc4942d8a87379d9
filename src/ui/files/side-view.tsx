import type { ReactNode } from 'react';
import { formatSize, plural } from '../../base/format';
import { printable } from '../../base/text';
import { widthOf } from '../../base/width';
import { useDeckContext } from '../widgets/context';
import { dim, type Line, lineWidth, shorten, styled, tail } from '../widgets/line';
import { List } from '../widgets/list';
import { EmptyState, Panel } from '../widgets/panel';
import { entryLine, factsOf } from './entry-line';
import type { Item } from './listing';
import type { SideModel } from './model';

function lowerBorder(side: SideModel, width: number): { status: Line; count: Line } {
  const { activity, cursor, filter, freeBytes, marks, items, isFocused, caveat } = side;
  const current = items[cursor.index - 1];
  const marked = marks.size > 0 && styled('marked', `${marks.size} marked`);
  const busy = activity !== undefined && styled('warn', activity);
  const free = caveat
    ? styled('warn', caveat)
    : dim(freeBytes === undefined ? '' : `${formatSize(freeBytes)} free`);
  // A filter may hide what is marked, and an action still applies to it.
  if (filter.isTyping || filter.text !== '')
    return { status: filter.line(width >> 1), count: [busy || marked || free] };
  const name = current && isFocused && !busy && !marked ? printable(current.entry.name) : '';
  if (current && widthOf(name) > width - 4 - lineWidth(factsOf(current, width - 3)))
    return { status: [shorten(name, width - 6)], count: [] };
  return { status: [marked || dim(plural(items.length, 'item'))], count: [busy || free] };
}

function titleOf(
  place: NonNullable<SideModel['place']>,
  { isFocused, search }: SideModel,
  width: number,
): Line {
  const label: Line = [
    ...(place.isRoot ? [styled('alarm', ' ROOT '), ' '] : []),
    styled(isFocused ? 'title' : 'bold', shorten(place.host, Math.floor(width / 3))),
    '  ',
    ...(search === undefined ? [] : [styled('marked', shorten(search, Math.floor(width / 3))), ' under ']),
  ];
  return [...label, tail(place.path, Math.max(8, width - lineWidth(label) - 4))];
}

function Entries({
  search,
  items,
  total,
  marks,
  cursor,
  filter,
  activity,
  isFocused,
  onShown,
}: SideModel): ReactNode {
  const line = (item: Item | undefined, width: number): Line =>
    item ? entryLine(item, marks.has(item.key), width) : [' ', styled('folder', '../')];
  const why =
    filter.text || search !== undefined
      ? 'Nothing matches.'
      : total > 0
        ? 'Only hidden files are here.'
        : 'The folder is empty.';
  return (
    <List
      {...{ cursor, isFocused, onShown }}
      rows={(indexes, width) => indexes.map((index) => line(items[index - 1], width))}
      after={items.length === 0 && !activity ? [[], [dim(`  ${why}`)]] : []}
    />
  );
}

function NoFolder({ activity }: Pick<SideModel, 'activity'>): ReactNode {
  const { keymap } = useDeckContext();
  if (activity) return <EmptyState text={activity} keys={[[keymap.keyFor('deck', 'back'), 'cancel']]} />;
  return (
    <EmptyState
      text="No host is open on this side."
      keys={[[keymap.keyFor('files', 'host'), 'choose a host']]}
    />
  );
}

export function SideView(side: SideModel): ReactNode {
  const { place, activity, isFocused, onClick } = side;
  const frame = { flexGrow: 1, flexBasis: 0, isFocused, onClick };
  if (!place) {
    return (
      <Panel {...frame}>
        <NoFolder activity={activity} />
      </Panel>
    );
  }
  return (
    <Panel
      {...frame}
      title={({ width }) => titleOf(place, side, width)}
      status={({ width }) => lowerBorder(side, width).status}
      count={({ width }) => lowerBorder(side, width).count}
    >
      <Entries {...side} />
    </Panel>
  );
}
