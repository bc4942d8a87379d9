import { Box } from 'ink';
import type { ReactNode } from 'react';
import { formatMode } from '../../base/file-mode';
import { formatDate, formatRate, formatSize, plural } from '../../base/format';
import { abbreviateHome } from '../../base/paths';
import { printable } from '../../base/text';
import { widthOf } from '../../base/width';
import type { Queued } from '../../files/queue';
import { dim, type Line, lineWidth, listRow, shorten, spread, styled, tail } from '../widgets/line';
import { type Area, invitation, Lines, Panel } from '../widgets/panel';
import type { Item } from './listing';
import type { FilesPane } from './pane';
import { transferLine } from './queue-panel';
import type { Side } from './side';

export function queueHeight({ queue, queuePanel }: FilesPane, height: number): number {
  return queuePanel.isOpen
    ? Math.min(height >> 1, Math.max(3, queue.items.length) + 2)
    : Math.min(1, queue.items.length);
}

function factsOf({ entry: { kind, size, mtime, mode }, leadsTo }: Item, width: number): Line {
  const date = formatDate(mtime);
  return [
    dim(width >= 70 ? `  ${formatMode(mode)}` : ''),
    (leadsTo === 'nothing' ? 'broken' : kind === 'file' ? formatSize(size) : '').padStart(8),
    dim(width >= 46 ? `  ${date} ` : width >= 34 ? ` ${date.slice(0, 6)} ` : ' '),
  ];
}

function entryLine(item: Item, isMarked: boolean, width: number): Line {
  const { entry, leadsTo } = item;
  const { kind } = entry;
  const isBroken = leadsTo === 'nothing';
  const suffix = `${kind === 'link' ? '@' : ''}${(leadsTo ?? kind) === 'folder' ? '/' : ''}`;
  const style = isMarked
    ? 'marked'
    : isBroken
      ? 'bad'
      : kind === 'folder'
        ? 'folder'
        : kind === 'link'
          ? 'link'
          : undefined;
  const facts = factsOf(item, width);
  const name = shorten(printable(entry.name) + suffix, width - 1 - lineWidth(facts));
  return spread([styled('marked', isMarked ? '*' : ' '), styled(style, name)], facts, width);
}

function lowerBorder(side: Side, width: number, isFocused: boolean): { status: Line; count?: Line } {
  const { activity, current, filter, freeSpace, marks, shown } = side;
  const marked = marks.size > 0 && styled('marked', `${marks.size} marked`);
  const isFiltered = filter.isTyping || filter.text !== '';
  const busy = activity !== undefined && styled('warn', activity);
  const free = dim(freeSpace === undefined ? '' : `${formatSize(freeSpace)} free`);
  // A filter may hide what is marked, and an action still applies to it.
  if (isFiltered) return { status: filter.line(width >> 1), count: [busy || marked || free] };
  const name = current && isFocused && !busy && !marked ? printable(current.entry.name) : '';
  if (current && widthOf(name) > width - 4 - lineWidth(factsOf(current, width - 3)))
    return { status: [shorten(name, width - 6)] };
  return { status: [marked || dim(plural(shown.length, 'item'))], count: [busy || free] };
}

function SideView({ pane, side, width, height }: Area & { pane: FilesPane; side: Side }): ReactNode {
  const { place, cursor, shown, marks, activity, filter } = side;
  const { keymap, environment } = pane.deck;
  const isFocused = side === pane.side && !pane.queuePanel.isOpen;
  const frame = { width, height, isFocused };
  if (!place) {
    const lines = activity
      ? invitation([[activity]], [[keymap.keyFor('deck', 'back'), 'cancel']])
      : invitation([['No host is open on this side.']], [[keymap.keyFor('files', 'host'), 'choose a host']]);
    return <Panel {...frame} title={[]} lines={lines} />;
  }
  const lines = cursor.visible(height - 2).map((index) => {
    const item = shown[index - 1];
    if (item && !item.leadsTo) void side.follow(item);
    const line = item ? entryLine(item, marks.has(item.key), width - 3) : [' ', styled('folder', '../')];
    return listRow(line, width - 2, index === cursor.index, isFocused);
  });
  if (shown.length === 0 && !activity)
    lines.push(
      [],
      [
        dim(
          filter.text
            ? '  Nothing matches.'
            : side.total > 0
              ? '  Only hidden files are here.'
              : '  The folder is empty.',
        ),
      ],
    );
  const { isRemote } = place.held.fs;
  const label = shorten(place.held.fs.label, Math.floor(width / 3));
  const path = isRemote
    ? printable(place.path)
    : abbreviateHome(printable(place.path), environment.paths.home);
  const title = [
    styled(isFocused ? 'title' : 'bold', label),
    '  ',
    tail(path, Math.max(8, width - widthOf(label) - 6)),
  ];
  return <Panel {...frame} {...lowerBorder(side, width, isFocused)} title={title} lines={lines} />;
}

function QueueView({ pane, width, height }: Area & { pane: FilesPane }): ReactNode {
  const { queue, queuePanel } = pane;
  if (!queuePanel.isOpen) {
    const summary = queuePanel.summary(width);
    return summary && <Lines width={width} lines={[spread([' ', ...summary.line], summary.rest, width)]} />;
  }
  const { cursor } = queuePanel;
  const lines = cursor
    .visible(height - 2)
    .map((index) =>
      listRow([' ', ...transferLine(queue.items[index] as Queued, width)], width - 2, index === cursor.index),
    );
  const note = [dim(queue.limit > 0 ? `limit ${formatRate(queue.limit)}` : '')];
  return (
    <Panel
      title={[styled('bold', 'Transfers')]}
      note={note}
      lines={lines.length > 0 ? lines : [[dim('  Nothing has been copied yet.')]]}
      {...{ width, height }}
      isFocused
    />
  );
}

export function FilesView({ pane, width, height }: Area & { pane: FilesPane }): ReactNode {
  const below = queueHeight(pane, height);
  return (
    <Box flexDirection="column">
      <Box>
        <SideView pane={pane} side={pane.sides[0]} width={width >> 1} height={height - below} />
        <SideView pane={pane} side={pane.sides[1]} width={width - (width >> 1)} height={height - below} />
      </Box>
      <QueueView pane={pane} width={width} height={below} />
    </Box>
  );
}
