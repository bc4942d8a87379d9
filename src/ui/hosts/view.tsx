import { Box } from 'ink';
import type { ReactNode } from 'react';
import { printable } from '../../base/text';
import { widthOf } from '../../base/width';
import { formatDestination } from '../../ssh/destination';
import { abbreviateHome } from '../../system/paths';
import type { Size } from '../screen/geometry';
import { useKeymap, useTerminal } from '../widgets/context';
import { column, dim, filling, hints, lineWidth, type Row, type Span, styled } from '../widgets/line';
import { List } from '../widgets/list';
import { EmptyState, Panel } from '../widgets/panel';
import { RowView } from '../widgets/text';
import { HostDetails } from './details';
import type { HostModel, HostsModel, Reachability } from './model';

/** In a narrower window the details go under the list, which needs the width more. */
const MIN_COLUMNS_SIDE_BY_SIDE = 100;
const MIN_ROWS_STACKED = 20;
/** The rows taken by the header and the footer. */
const FRAME_ROWS = 2;
const LIST_SHARE = 0.53;
const MAX_LIST_COLUMNS = 90;

function reachabilityMark(found: Reachability | undefined): Span {
  if (found?.state === 'up') return styled('good', ` ${found.text}`);
  if (found?.state === 'down') return styled('bad', ' down');
  if (!found) return dim('');
  return dim(found.state === 'checking' ? ' …' : ' ?');
}

function addressOf({ preview, isSsh3 }: HostModel): Span {
  if ('problem' in preview) return styled('bad', 'config error');
  const { hostName: host, user, port } = preview.options;
  return dim(
    formatDestination({ host, user, port: port === 22 ? undefined : port, ssh3: isSsh3 ? '' : undefined }),
  );
}

function hostRow(host: HostModel, nameWidth: number, width: number): Row {
  const address = addressOf(host);
  const tags = (host.tags ?? []).map((tag) => styled('accent', ` #${tag}`));
  let sign = ' ';
  if (host.isMarked) sign = '+';
  else if (host.pinned) sign = '*';
  const spare = width - nameWidth - lineWidth([address]) - 6;
  return [
    host.connection ? styled('good', '●') : ' ',
    styled('marked', sign),
    { line: [styled(host.isMarked ? 'marked' : undefined, host.name)], width: nameWidth, cut: 'middle' },
    '  ',
    filling([address]),
    ...(tags.length > 0 ? [column(tags, Math.min(lineWidth(tags), Math.max(width >> 2, spare)))] : []),
    reachabilityMark(host.reachability),
    ' ',
  ];
}

function HostList({
  cursor,
  hostAt,
  guess,
}: Pick<HostsModel, 'cursor' | 'hostAt'> & { guess: Size }): ReactNode {
  const rows = (indexes: number[], width: number): Row[] => {
    const hosts = indexes.flatMap((index) => hostAt(index) ?? []);
    const widest = Math.max(8, ...hosts.map(({ name }) => widthOf(printable(name))));
    return hosts.map((host) => hostRow(host, Math.min(Math.floor((width + 3) * 0.45), widest), width));
  };
  if (cursor.length === 0) return <EmptyState text="No host matches." keys={[['esc', 'clear the filter']]} />;
  return <List cursor={cursor} rows={rows} guess={guess} />;
}

function NoHosts({ configPath, paths }: Pick<HostsModel, 'configPath' | 'paths'>): ReactNode {
  const keymap = useKeymap();
  return (
    <EmptyState
      text={`There are no hosts in ${abbreviateHome(configPath, paths.home)} yet.`}
      keys={[
        [keymap.keyFor('hosts', 'connect'), 'connect to user@host'],
        [keymap.keyFor('hosts', 'add'), 'add a host to the config'],
        [keymap.keyFor('hosts', 'demo'), 'start the demo, on a throwaway host'],
      ]}
    />
  );
}

function HostPanels(model: HostsModel): ReactNode {
  const { isDemo, agent, total, cursor, filter, hostAt, use, paths, onClick } = model;
  const { columns, rows } = useTerminal();
  const frame = {
    title: [styled('bold', isDemo ? 'Hosts (demo)' : 'Hosts')],
    note: [dim(agent)],
    isFocused: true,
  };
  if (total === 0) {
    return (
      <Panel {...frame} flexGrow={1}>
        <NoHosts {...model} />
      </Panel>
    );
  }
  const isSideBySide = columns >= MIN_COLUMNS_SIDE_BY_SIDE;
  const hasDetails = isSideBySide || rows >= MIN_ROWS_STACKED;
  const whole = rows - FRAME_ROWS - (model.layoutOffer ? 1 : 0);
  const width = isSideBySide ? Math.min(MAX_LIST_COLUMNS, Math.round(columns * LIST_SHARE)) : columns;
  const height =
    hasDetails && !isSideBySide ? Math.min(Math.max(total, 5) + 2, Math.floor(rows * 0.6)) : undefined;
  return (
    <Box flexGrow={1} flexDirection={isSideBySide ? 'row' : 'column'}>
      <Panel
        {...frame}
        width={width}
        height={height}
        flexGrow={hasDetails ? 0 : 1}
        status={filter.row}
        count={[dim(cursor.length === total ? `${total}` : `${cursor.length} of ${total}`)]}
        onClick={onClick}
      >
        <HostList
          cursor={cursor}
          hostAt={hostAt}
          guess={{ width: width - 2, height: (height ?? whole) - 2 }}
        />
      </Panel>
      {hasDetails && <HostDetails host={hostAt(cursor.index)} use={use} paths={paths} />}
    </Box>
  );
}

export function HostsView(model: HostsModel): ReactNode {
  const key = useKeymap().keyFor('hosts', 'restore');
  return (
    <>
      <HostPanels {...model} />
      {model.layoutOffer && <RowView row={[' ', ...hints([[key, model.layoutOffer]])]} />}
    </>
  );
}
