import { footerHints } from '../keys/footer';
import type { DeckServices } from '../pane';
import { dim, hints, type Line, lineWidth, shorten, spread, styled } from '../widgets/line';
import type { ScrollMode } from './scroll-mode';
import type { ShellTab, Workspace } from './workspace';

const TAB_NAME_COLUMNS = 18;

interface FooterFacts {
  deck: DeckServices;
  workspace: Workspace;
  scrolling: ScrollMode | undefined;
  isPrefixed: boolean;
}

/** Earlier tabs give way until the current one fits. */
function tabStrip({ tabs, tab: current }: Workspace, width: number): Line {
  const index = tabs.indexOf(current as ShellTab);
  const position = dim(`${index + 1}/${tabs.length} `);
  const labels = tabs.map((tab) => [
    styled(tab === current ? 'selected' : undefined, ` ${shorten(tab.focused.link.name, TAB_NAME_COLUMNS)}`),
    styled(
      tab === current ? 'selected' : 'warn',
      tab.leaves.some(({ hasActivity }) => hasActivity) ? '• ' : ' ',
    ),
  ]);
  let first = 0;
  while (first < index && lineWidth([position, ...labels.slice(first, index + 1).flat()]) >= width) first++;
  return [position, ...labels.slice(first).flat()];
}

export function shellFooter(
  { deck, workspace, scrolling, isPrefixed }: FooterFacts,
  width: number,
): Line | undefined {
  const { keymap, messages } = deck;
  if (scrolling?.takesKeys && !isPrefixed)
    return scrolling.search.isTyping ? ['Search back ', ...scrolling.search.line(width - 12)] : undefined;
  const prefix = keymap.keyFor('shell', 'prefix');
  if (isPrefixed)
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
