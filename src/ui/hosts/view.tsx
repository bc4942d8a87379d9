import { Box } from 'ink';
import type { ReactNode } from 'react';
import { widthOf } from '../../base/width';
import { formatDestination } from '../../ssh/destination';
import { abbreviateHome } from '../../system/paths';
import { useDeckContext } from '../widgets/context';
import {
  clip,
  dim,
  fit,
  hints,
  type Line,
  lineWidth,
  type Span,
  shorten,
  spread,
  styled,
} from '../widgets/line';
import { Lines } from '../widgets/lines';
import { List } from '../widgets/list';
import { EmptyState, Panel } from '../widgets/panel';
import { HostDetails } from './details';
import type { HostModel, HostsModel, Reachability } from './model';

/** In a narrower window the details go under the list, which needs the width more. */
const MIN_COLUMNS_SIDE_BY_SIDE = 100;
const MIN_ROWS_STACKED = 20;
const LIST_PERCENT = 53;
const MAX_LIST_COLUMNS = 90;

function reachabilityMark(found: Reachability | undefined): Span {
  if (found?.state === 'up') return styled('good', ` ${found.text}`);
  if (found?.state === 'down') return styled('bad', ' down');
  return dim(!found ? '' : found.state === 'checking' ? ' …' : ' ?');
}

function hostLine(host: HostModel, nameWidth: number, width: number): Line {
  const { hostName = '', user, port } = 'options' in host.preview ? host.preview.options : {};
  const address = hostName
    ? dim(
        formatDestination({
          host: hostName,
          user,
          port: port === 22 ? undefined : port,
          ssh3: host.isSsh3 ? '' : undefined,
        }),
      )
    : styled('bad', 'config error');
  const tags = (host.tags ?? []).map((tag) => styled('accent', ` #${tag}`));
  const sign = host.isMarked ? '+' : host.pinned ? '*' : ' ';
  const marks = [host.connection ? styled('good', '●') : ' ', styled('marked', sign)];
  const name = styled(host.isMarked ? 'marked' : undefined, shorten(host.name, nameWidth));
  const spare = width - nameWidth - lineWidth([address]) - 6;
  return spread(
    [...marks, ...fit([name], nameWidth), '  ', address],
    [...clip(tags, Math.max(width >> 2, spare)), reachabilityMark(host.reachability), ' '],
    width,
  );
}

function HostList({ cursor, hostAt }: Pick<HostsModel, 'cursor' | 'hostAt'>): ReactNode {
  const rows = (indexes: number[], width: number): Line[] => {
    const hosts = indexes.flatMap((index) => hostAt(index) ?? []);
    const widest = Math.max(8, ...hosts.map(({ name }) => widthOf(name)));
    return hosts.map((host) => hostLine(host, Math.min(Math.floor((width + 3) * 0.45), widest), width));
  };
  if (cursor.length === 0) return <EmptyState text="No host matches." keys={[['esc', 'clear the filter']]} />;
  return <List cursor={cursor} rows={rows} />;
}

function NoHosts({ configPath, paths }: Pick<HostsModel, 'configPath' | 'paths'>): ReactNode {
  const { keymap } = useDeckContext();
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

export function HostsView(model: HostsModel): ReactNode {
  const key = useDeckContext().keymap.keyFor('hosts', 'restore');
  return (
    <>
      <HostPanels {...model} />
      {model.layoutOffer && <Lines lines={[[' ', ...hints([[key, model.layoutOffer]])]]} />}
    </>
  );
}

function HostPanels(model: HostsModel): ReactNode {
  const { isDemo, agent, total, cursor, filter, hostAt, paths, onClick } = model;
  const { columns, rows } = useDeckContext().terminal;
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
  const stacked = hasDetails
    ? { height: Math.min(Math.max(total, 5) + 2, Math.floor(rows * 0.6)) }
    : { flexGrow: 1 };
  const share = (columns * LIST_PERCENT) / 100 > MAX_LIST_COLUMNS ? MAX_LIST_COLUMNS : `${LIST_PERCENT}%`;
  return (
    <Box flexGrow={1} flexDirection={isSideBySide ? 'row' : 'column'}>
      <Panel
        {...frame}
        {...(isSideBySide ? { width: share } : stacked)}
        status={({ width }) => filter.line(width >> 1)}
        count={[dim(cursor.length === total ? `${total}` : `${cursor.length} of ${total}`)]}
        onClick={onClick}
      >
        <HostList cursor={cursor} hostAt={hostAt} />
      </Panel>
      {hasDetails && <HostDetails host={hostAt(cursor.index)} paths={paths} />}
    </Box>
  );
}
