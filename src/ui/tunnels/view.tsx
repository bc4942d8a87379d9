import type { ReactNode } from 'react';
import { formatAge, formatRate, formatSize, plural } from '../../base/format';
import { widthOf } from '../../base/width';
import { formatDestination } from '../../ssh/destination';
import { describeRoute } from '../../tunnels/saved';
import type { TunnelState, TunnelStatus } from '../../tunnels/status';
import { useKeymap, useTerminal } from '../widgets/context';
import { column, dim, filling, type Row, type Span, type StyledText, styled } from '../widgets/line';
import { List } from '../widgets/list';
import { Clipped, EmptyState, Panel } from '../widgets/panel';
import { Facts, type FactsProps, Paragraphs } from '../widgets/text';
import type { Style } from '../widgets/theme';
import type { TunnelsModel } from './model';

const LOOKS: Record<TunnelState, [mark: string, style: Style]> = {
  down: ['○', 'dim'],
  connecting: ['◌', 'warn'],
  up: ['●', 'good'],
  reconnecting: ['◌', 'warn'],
  waiting: ['?', 'warn'],
  failed: ['✗', 'bad'],
};
const BARS = '▁▂▃▄▅▆▇█';
const DETAIL_ROWS = 8;
const MIN_ROWS_FOR_DETAILS = 18;

function sparkline(history: number[], width: number): Span {
  const shown = history.slice(-width);
  const peak = Math.max(1, ...shown);
  return styled(
    'accent',
    shown
      .map((bytes) => BARS[Math.ceil((bytes / peak) * (BARS.length - 1))])
      .join('')
      .padStart(width),
  );
}

const secondsUntil = (time: number): number => Math.max(0, Math.ceil((time - Date.now()) / 1000));

function stateText({ state, since = Date.now(), retryAt, isFailing }: TunnelStatus): string {
  if (isFailing) return 'up, failing';
  if (state === 'up') return `up ${formatAge((Date.now() - since) / 1000)}`;
  return retryAt ? `retry in ${secondsUntil(retryAt)}s` : state;
}

function tunnelRow(status: TunnelStatus, widths: { name: number; host: number }, width: number): Row {
  const { tunnel, state, connections, history } = status;
  const [mark, style] = status.isFailing ? ['!', 'bad' as const] : LOOKS[state];
  const left = [
    styled(style, `${mark} `),
    column([tunnel.name], widths.name),
    '  ',
    column([styled(style, stateText(status))], 13),
    ...(width >= 100 ? [column([formatDestination(tunnel.destination)], widths.host + 2)] : []),
    filling([dim(describeRoute(tunnel))]),
  ];
  const traffic =
    history.length > 0 || connections > 0
      ? [' ', sparkline(history, width >= 100 ? 20 : 6), ` ${String(connections).padStart(3)}`]
      : [];
  return [...left, styled('accent', tunnel.group ? ` ${tunnel.group}` : ''), ...traffic, ' '];
}

function details(status: TunnelStatus, startKey: string): FactsProps['facts'] {
  const { tunnel, state, connections, sent, received, history, error } = status;
  const field = (label: string, value: string, style?: Style): [string, StyledText][] => [
    [label, [styled(style, value)]],
  ];
  const rate = history.at(-1) ? `, ${formatRate(history.at(-1) ?? 0)}` : '';
  return [
    ...field(tunnel.mode, `${describeRoute(tunnel)} through ${formatDestination(tunnel.destination)}`),
    ...field('state', state === 'waiting' ? `waiting for you: press ${startKey}` : stateText(status)),
    ...(state === 'down' || state === 'failed'
      ? []
      : field(
          'traffic',
          `${plural(connections, 'connection')}, ${formatSize(sent)} sent, ${formatSize(received)} received${rate}`,
        )),
    ...(error ? field('last error', error, state === 'up' && !status.isFailing ? 'dim' : 'bad') : []),
  ];
}

function TunnelList({ rows, cursor, problems }: TunnelsModel): ReactNode {
  const terminal = useTerminal();
  const rowsAt = (indexes: number[], width: number): Row[] => {
    const widest = (text: (status: TunnelStatus) => string): number =>
      Math.min(terminal.columns >> 2, Math.max(4, ...rows.map((row) => widthOf(text(row)))));
    const widths = {
      name: widest(({ tunnel }) => tunnel.name),
      host: widest(({ tunnel }) => formatDestination(tunnel.destination)),
    };
    return indexes.map((index) => tunnelRow(rows[index] as TunnelStatus, widths, width));
  };
  return (
    <>
      <List cursor={cursor} rows={rowsAt} />
      {problems.length > 0 && (
        <Clipped flexGrow={0} flexBasis="auto" maxHeight={Math.floor(terminal.rows / 3)}>
          <Paragraphs lines={problems.map((problem) => [styled('bad', problem)])} />
        </Clipped>
      )}
    </>
  );
}

function NoTunnels({ isFiltered }: { isFiltered: boolean }): ReactNode {
  const keymap = useKeymap();
  if (isFiltered) return <EmptyState text="No tunnel matches." keys={[['esc', 'clear the filter']]} />;
  return (
    <EmptyState
      text='There are no saved tunnels. "sshdeck tunnel import" takes over those of boring and of your ssh config.'
      keys={[[keymap.keyFor('tunnels', 'add'), 'add a tunnel']]}
    />
  );
}

function TunnelDetails({ status }: { status: TunnelStatus }): ReactNode {
  const startKey = useKeymap().keyFor('tunnels', 'toggle');
  return (
    <Panel title={[styled('bold', status.tunnel.name)]} height={DETAIL_ROWS}>
      <Clipped>
        <Facts facts={details(status, startKey)} labelWidth={13} />
      </Clipped>
    </Panel>
  );
}

export function TunnelsView(model: TunnelsModel): ReactNode {
  const { rows, cursor, filter, problems, onClick } = model;
  const hasRoom = useTerminal().rows >= MIN_ROWS_FOR_DETAILS;
  const selected = rows[cursor.index];
  return (
    <>
      <Panel title={[styled('bold', 'Tunnels')]} status={filter.row} flexGrow={1} onClick={onClick} isFocused>
        {rows.length + problems.length > 0 ? (
          <TunnelList {...model} />
        ) : (
          <NoTunnels isFiltered={filter.text !== ''} />
        )}
      </Panel>
      {selected && hasRoom && <TunnelDetails status={selected} />}
    </>
  );
}
