import { Box } from 'ink';
import type { ReactNode } from 'react';
import { footerHints } from '../keys/footer';
import { Painted } from '../screen/canvas';
import type { Rect } from '../screen/screen';
import { clip, dim, hints, type Line, lineWidth, shorten, spread, styled } from '../widgets/line';
import { invitation, Lines, Panel, rule } from '../widgets/panel';
import { rowsOf } from './cells';
import type { ShellsPane } from './pane';
import type { ShellSession } from './session';
import type { Tiling } from './splits';
import type { ShellTab, Workspace } from './workspace';

const TAB_NAME_WIDTH = 18;

function titleRow(pane: ShellsPane, tab: ShellTab, session: ShellSession, width: number): Line {
  const { state, link, emulator } = session;
  const isFocused = session === tab.focused;
  const scrollback = pane.scrolling?.session === session ? pane.scrolling.view : undefined;
  const condition =
    'why' in state
      ? styled(state.kind === 'lost' ? 'bad' : 'warn', state.why)
      : state.kind === 'live' && session.isSilent
        ? styled('warn', 'silent: the server is not answering')
        : dim(state.kind === 'live' ? (emulator?.title ?? '') : 'connecting…');
  const hidden = tab.leaves.filter((other) => other !== session);
  const marks = [
    ...(scrollback ? [styled('warn', `scrollback, ${scrollback.linesBack} up`)] : []),
    ...(tab.isZoomed
      ? [styled('accent', `zoomed${hidden.some(({ hasActivity }) => hasActivity) ? ' •' : ''}`)]
      : []),
    ...(tab.isBroadcasting ? [styled('alarm', ' TYPING TO ALL ')] : []),
  ];
  const right = marks.flatMap((mark, index) => (index > 0 ? [' ', mark] : [mark]));
  const room = width - 6 - lineWidth(right);
  const after = lineWidth([condition]) > 0 ? ['  ', condition] : [];
  const name = shorten(link.name, Math.max(Math.floor(room / 3), room - lineWidth(after)));
  const left = clip([styled(isFocused ? 'title' : 'dim', name), ...after], room);
  return rule(left, right, width, isFocused);
}

/** Earlier tabs give way until the current one fits. */
function tabStrip({ tabs, tab: current }: Workspace, width: number): Line {
  const index = tabs.indexOf(current as ShellTab);
  const position = dim(`${index + 1}/${tabs.length} `);
  const labels = tabs.map((tab) => [
    styled(tab === current ? 'selected' : undefined, ` ${shorten(tab.focused.link.name, TAB_NAME_WIDTH)}`),
    styled(
      tab === current ? 'selected' : 'warn',
      tab.leaves.some(({ hasActivity }) => hasActivity) ? '• ' : ' ',
    ),
  ]);
  let first = 0;
  while (first < index && lineWidth([position, ...labels.slice(first, index + 1).flat()]) >= width) first++;
  return [position, ...labels.slice(first).flat()];
}

export function shellFooter(pane: ShellsPane, width: number): Line | undefined {
  const { keymap, messages } = pane.deck;
  const { scrolling, workspace } = pane;
  if (scrolling?.takesKeys && !pane.isPrefixed)
    return scrolling.search.isTyping ? ['Search back ', ...scrolling.search.line(width - 12)] : undefined;
  const prefix = keymap.keyFor('shell', 'prefix');
  if (pane.isPrefixed)
    return [
      styled('selected', ` ${prefix} `),
      ' ',
      ...footerHints(keymap, 'shell', width - prefix.length - 3),
    ];
  if (scrolling)
    return hints([
      ['type', 'back to the shell'],
      [`${prefix} ${keymap.keyFor('shell', 'scroll')}`, 'select'],
      [`${prefix} ${keymap.keyFor('shell', 'search')}`, 'search'],
    ]);
  const state = workspace.tab?.focused.state.kind;
  const after = (key: string): string =>
    state === undefined || workspace.tab?.focused.hasNeverRun ? key : `${prefix} ${key}`;
  const pairs: [string, string][] = [];
  if (state === 'connecting') pairs.push(['esc', 'cancel']);
  if (state === 'ended' || state === 'lost')
    pairs.push(
      [keymap.keyFor('shell', 'reconnect'), 'reconnect'],
      [after(keymap.keyFor('shell', 'close')), 'close'],
    );
  if (messages.error) pairs.push([after(keymap.keyFor('deck', 'back')), 'dismiss']);
  else pairs.push([after(keymap.keyFor('deck', 'hosts')), 'hosts']);
  pairs.push([after(keymap.keyFor('deck', 'help')), 'help']);
  const keys = hints(pairs);
  if (workspace.tabs.length < 2) return keys;
  return spread(tabStrip(workspace, width - 1 - lineWidth(keys)), [' ', ...keys], width);
}

function Tile({
  pane,
  tab,
  session,
  tile,
}: {
  pane: ShellsPane;
  tab: ShellTab;
  session: ShellSession;
  tile: Rect;
}): ReactNode {
  const paint = (left: number): string[] => {
    const scrollback = pane.scrolling?.session === session ? pane.scrolling.view : undefined;
    return session.emulator ? rowsOf(session.emulator, left, scrollback) : [];
  };
  return (
    <Box position="absolute" marginLeft={tile.x} marginTop={tile.y - pane.area.y} flexDirection="column">
      <Lines width={tile.width} lines={[titleRow(pane, tab, session, tile.width)]} />
      <Painted width={tile.width} height={tile.height - 1} paint={paint} />
    </Box>
  );
}

export function ShellsView({
  pane,
  tiling,
}: {
  pane: ShellsPane;
  tiling: Tiling<ShellSession> | undefined;
}): ReactNode {
  const { area, workspace, deck } = pane;
  const { tab } = workspace;
  if (!tab || !tiling) {
    const lines = invitation(
      [['No shell is open.']],
      [
        ['enter', 'choose a host'],
        [deck.keymap.keyFor('deck', 'hosts'), 'go to the hosts'],
      ],
    );
    return (
      <Panel
        title={[styled('bold', 'Shells')]}
        lines={lines}
        width={area.width}
        height={area.height}
        isFocused
      />
    );
  }
  return (
    <Box width={area.width} height={area.height}>
      {[...tiling.tiles].map(([session, tile]) => (
        <Tile key={`${tile.x},${tile.y}`} {...{ pane, tab, session, tile }} />
      ))}
      {tiling.dividers.map(({ x, y, height }) => (
        <Box key={`${x},${y}`} position="absolute" marginLeft={x} marginTop={y - area.y}>
          <Lines width={1} lines={Array.from({ length: height }, (_, row) => [dim(row === 0 ? '┬' : '│')])} />
        </Box>
      ))}
    </Box>
  );
}
