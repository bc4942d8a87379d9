import { Box } from 'ink';
import type { ReactNode } from 'react';
import { formatAge, formatRate, formatSize, plural } from '../../base/format';
import { widthOf } from '../../base/width';
import { formatDestination } from '../../ssh/destination';
import { describeRoute } from '../../tunnels/saved';
import type { TunnelState, TunnelStatus } from '../../tunnels/status';
import {
  dim,
  fit,
  type Line,
  labelled,
  listRow,
  paragraph,
  type Span,
  spread,
  styled,
} from '../widgets/line';
import { type Area, indented, invitation, Panel } from '../widgets/panel';
import type { Style } from '../widgets/theme';
import type { TunnelsPane } from './pane';

const LOOKS: Record<TunnelState, [mark: string, style: Style]> = {
  down: ['○', 'dim'],
  connecting: ['◌', 'warn'],
  up: ['●', 'good'],
  reconnecting: ['◌', 'warn'],
  waiting: ['?', 'warn'],
  failed: ['✗', 'bad'],
};
const BARS = '▁▂▃▄▅▆▇█';
const DETAIL_HEIGHT = 8;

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

function tunnelLine(status: TunnelStatus, widths: { name: number; host: number }, width: number): Line {
  const { tunnel, state, connections, history } = status;
  const [mark, style] = status.isFailing ? ['!', 'bad' as const] : LOOKS[state];
  const left = [
    styled(style, `${mark} `),
    ...fit([tunnel.name], widths.name),
    '  ',
    ...fit([styled(style, stateText(status))], 13),
    ...(width >= 100 ? fit([formatDestination(tunnel.destination)], widths.host + 2) : []),
    dim(describeRoute(tunnel)),
  ];
  const traffic =
    history.length > 0 || connections > 0
      ? [' ', sparkline(history, width >= 100 ? 20 : 6), ` ${String(connections).padStart(3)}`]
      : [];
  return spread(left, [styled('accent', tunnel.group ? ` ${tunnel.group}` : ''), ...traffic, ' '], width);
}

function details(status: TunnelStatus, width: number, startKey: string): Line[] {
  const { tunnel, state, connections, sent, received, history, error } = status;
  const field = (label: string, value: string, style?: Style): Line[] =>
    labelled(label, value, 12, width, style);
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

export function TunnelsView({ pane, width, height }: Area & { pane: TunnelsPane }): ReactNode {
  const { rows, cursor, filter, problems, deck } = pane;
  const selected = rows[cursor.index];
  const detailHeight = selected && height >= 2 * DETAIL_HEIGHT ? DETAIL_HEIGHT : 0;
  const trouble = indented(problems.flatMap((problem) => paragraph(problem, width - 4, 'bad'))).slice(
    0,
    (height - detailHeight) >> 1,
  );
  const widest = (text: (status: TunnelStatus) => string): number =>
    Math.min(width >> 2, Math.max(4, ...rows.map((row) => widthOf(text(row)))));
  const widths = {
    name: widest(({ tunnel }) => tunnel.name),
    host: widest(({ tunnel }) => formatDestination(tunnel.destination)),
  };
  const lines = cursor
    .visible(height - detailHeight - 2 - trouble.length)
    .map((index) =>
      listRow(tunnelLine(rows[index] as TunnelStatus, widths, width - 3), width - 2, index === cursor.index),
    );
  const empty = filter.text
    ? invitation([['No tunnel matches.']], [['esc', 'clear the filter']])
    : invitation(
        paragraph(
          'There are no saved tunnels. "sshdeck tunnel import" takes over those of boring and of your ssh config.',
          width - 6,
        ),
        [[deck.keymap.keyFor('tunnels', 'add'), 'add a tunnel']],
      );
  return (
    <Box flexDirection="column">
      <Panel
        title={[styled('bold', 'Tunnels')]}
        status={filter.line(width >> 1)}
        lines={rows.length + trouble.length > 0 ? [...lines, ...trouble] : empty}
        width={width}
        height={height - detailHeight}
        isFocused
      />
      {selected && detailHeight > 0 && (
        <Panel
          title={[styled('bold', selected.tunnel.name)]}
          lines={indented(details(selected, width - 4, deck.keymap.keyFor('tunnels', 'toggle')))}
          width={width}
          height={detailHeight}
        />
      )}
    </Box>
  );
}
