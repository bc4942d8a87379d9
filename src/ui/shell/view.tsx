// Ink draws only the titles and dividers. The shells' own rows are painted over them by overlay.ts.
import { Box } from 'ink';
import type { ReactNode } from 'react';
import { footerHints } from '../keys/footer';
import type { Rect } from '../screen/screen';
import { clip, dim, hints, type Line, lineWidth, spread, styled } from '../widgets/line';
import { invitation, Lines, Panel, rule } from '../widgets/panel';
import type { ShellsPane } from './pane';
import type { ShellSession } from './session';
import type { ShellTab } from './workspace';

function titleRow(pane: ShellsPane, tab: ShellTab, session: ShellSession, width: number): Line {
  const { state, link, emulator } = session;
  const isFocused = session === tab.focused;
  const scrollback = pane.scrolling?.session === session ? pane.scrolling.view : undefined;
  const condition =
    'why' in state
      ? styled(state.kind === 'lost' ? 'bad' : 'warn', state.why)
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
  const left = clip(
    [
      styled(isFocused ? 'title' : 'dim', link.name),
      ...(lineWidth([condition]) > 0 ? ['  ', condition] : []),
    ],
    width - 6 - lineWidth(right),
  );
  return rule(left, right, width, isFocused);
}

function tabStrip({ workspace }: ShellsPane): Line {
  if (workspace.tabs.length < 2) return [];
  const current = workspace.tabs.indexOf(workspace.tab as ShellTab);
  return workspace.tabs
    .slice(Math.max(0, current - 3))
    .flatMap((tab) => [
      styled(tab === workspace.tab ? 'selected' : undefined, ` ${tab.focused.link.name}`),
      styled(
        tab === workspace.tab ? 'selected' : 'warn',
        tab.leaves.some(({ hasActivity }) => hasActivity) ? '• ' : ' ',
      ),
    ]);
}

export function shellFooter(pane: ShellsPane, width: number): Line | undefined {
  const { keymap, messages } = pane.deck;
  const { scrolling, workspace } = pane;
  if (scrolling)
    return scrolling.search.isTyping ? ['Search back ', ...scrolling.search.line(width - 12)] : undefined;
  const prefix = keymap.keyFor('shell', 'prefix');
  if (pane.isPrefixed)
    return [
      styled('selected', ` ${prefix} `),
      ' ',
      ...footerHints(keymap, 'shell', width - prefix.length - 3),
    ];
  const state = workspace.tab?.focused.state.kind;
  // Only a shell that has ended, or none at all, leaves the keys to the deck.
  const after = (key: string): string =>
    state === undefined || state === 'ended' ? key : `${prefix} ${key}`;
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
  const strip = tabStrip(pane);
  return strip.length > 0 ? spread(strip, [' ', ...hints(pairs)], width) : hints(pairs);
}

function At({ rect, top, lines }: { rect: Rect; top: number; lines: Line[] }): ReactNode {
  return (
    <Box position="absolute" marginLeft={rect.x} marginTop={rect.y - top}>
      <Lines width={rect.width} lines={lines} />
    </Box>
  );
}

export function ShellsView({ pane }: { pane: ShellsPane }): ReactNode {
  const { area, workspace, deck } = pane;
  const { tab } = workspace;
  if (!tab) {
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
  const { tiles, dividers } = tab.tile(area);
  return (
    <Box width={area.width} height={area.height}>
      {[...tiles].map(([session, tile]) => (
        <At
          key={`${tile.x},${tile.y}`}
          rect={tile}
          top={area.y}
          lines={[titleRow(pane, tab, session, tile.width)]}
        />
      ))}
      {dividers.map((rect) => (
        <At
          key={`${rect.x},${rect.y}`}
          rect={rect}
          top={area.y}
          lines={Array.from({ length: rect.height }, (_, row) => [dim(row === 0 ? '┬' : '│')])}
        />
      ))}
    </Box>
  );
}
