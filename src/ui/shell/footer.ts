import { basename } from 'node:path';
import { plural } from '../../base/format';
import { footerHints } from '../keys/footer';
import { dim, filling, hints, lineWidth, type Row, type StyledText, shorten, styled } from '../widgets/line';
import type { UploadOffer } from './dropped-files';
import type { ScrollMode } from './scroll-mode';
import type { ShellServices } from './services';
import type { ShellSession } from './session';
import { nameOfTab, type ShellTab, type Workspace } from './workspace';

const TAB_NAME_COLUMNS = 18;
const LEAST_FOLDER_COLUMNS = 16;

export interface FooterFacts {
  deck: ShellServices;
  workspace: Workspace;
  scrolling: ScrollMode | undefined;
  isPrefixed: boolean;
  drop: UploadOffer | undefined;
}

export interface ShellFooter {
  line: Row;
  /** The tab whose label is in that column. */
  tabAt?(column: number): ShellTab | undefined;
}

export function markOf(sessions: readonly ShellSession[]): string {
  if (sessions.some(({ mark }) => mark === 'bell')) return '!';
  return sessions.some(({ mark }) => mark) ? '•' : '';
}

/**
 * The footer with the bar of shell tabs. Earlier tabs are dropped until the current one fits. Each label
 * shows the key to press before the tab's number, since a number alone switches between the deck's panes.
 */
function withTabs({ deck, workspace }: FooterFacts, keys: StyledText, width: number): ShellFooter {
  const { tabs, tab: current } = workspace;
  const key = deck.keymap.keyFor('shell', 'number');
  const index = tabs.indexOf(current as ShellTab);
  const position = dim(`${index + 1}/${tabs.length} `);
  const labels = tabs.map((tab, at) => [
    styled(
      tab === current ? 'selected' : undefined,
      ` ${key}${at + 1}:${shorten(nameOfTab(tab), TAB_NAME_COLUMNS)}`,
    ),
    styled(tab === current ? 'selected' : 'warn', `${markOf(tab.leaves)} `),
  ]);
  const room = width - 1 - lineWidth(keys);
  let first = 0;
  const endOf = (at: number): number => lineWidth([position, ...labels.slice(first, at + 1).flat()]);
  while (first < index && endOf(index) >= room) first++;
  return {
    line: [filling([position, ...labels.slice(first).flat()]), ' ', ...keys],
    tabAt: (column) => (column < room ? tabs.find((_, at) => at >= first && column < endOf(at)) : undefined),
  };
}

function usualKeys({ deck: { keymap, messages }, workspace }: FooterFacts): StyledText {
  const session = workspace.tab?.focused;
  const state = session?.state.kind;
  const after = (key: string): string =>
    !session || session.hasNeverRun ? key : `${keymap.keyFor('shell', 'prefix')} ${key}`;
  const pairs: [string, string][] = [];
  if (state === 'connecting') pairs.push(['esc', 'cancel']);
  if (state === 'ended' || state === 'lost') pairs.push([keymap.keyFor('shell', 'reconnect'), 'reconnect']);
  if (state === 'lost' && workspace.persistence.offeredFor === session)
    return hints([
      ...pairs,
      [after(keymap.keyFor('shell', 'persist')), 'make new shells here survive a lost link'],
    ]);
  if (session && 'why' in session.state) pairs.push([after(keymap.keyFor('shell', 'close')), 'close']);
  if (messages.error) pairs.push([after(keymap.keyFor('deck', 'back')), 'dismiss']);
  else pairs.push([after(keymap.keyFor('deck', 'hosts')), 'hosts']);
  return hints([...pairs, [after(keymap.keyFor('deck', 'help')), 'help']]);
}

function offerLine(
  { paths, session, shownFolder = '' }: UploadOffer,
  uploadKey: string,
  width: number,
): StyledText {
  const what =
    paths.length === 1 ? shorten(basename(paths[0] ?? ''), width >> 3) : plural(paths.length, 'file');
  const host = shorten(session.link.name, TAB_NAME_COLUMNS);
  const lineWith = (folder: string): StyledText => [
    styled('selected', ` ${what} `),
    ' ',
    ...hints([
      [uploadKey, `upload to ${host}:${folder}`],
      ['any key', 'paste'],
    ]),
  ];
  return lineWith(shorten(shownFolder, Math.max(LEAST_FOLDER_COLUMNS, width - lineWidth(lineWith('')))));
}

/** Returns undefined if the usual key hints should be shown. */
export function shellFooter(facts: FooterFacts, width: number): ShellFooter | undefined {
  const { deck, workspace, scrolling, isPrefixed, drop } = facts;
  const { keymap } = deck;
  const prefix = keymap.keyFor('shell', 'prefix');
  if (drop) return { line: offerLine(drop, `${prefix} ${keymap.keyFor('shell', 'upload')}`, width) };
  if (isPrefixed)
    return {
      line: [
        styled('selected', ` ${prefix} `),
        ' ',
        ...footerHints(keymap, 'shell', width - prefix.length - 3),
      ],
    };
  if (scrolling?.takesKeys)
    return scrolling.search.isTyping ? { line: ['Search back ', ...scrolling.search.row] } : undefined;
  if (scrolling) {
    const after = (action: 'scroll' | 'search'): string => `${prefix} ${keymap.keyFor('shell', action)}`;
    return {
      line: hints([
        ['type', 'back to the shell'],
        [after('scroll'), 'select'],
        [after('search'), 'search'],
      ]),
    };
  }
  const keys = usualKeys(facts);
  return workspace.tabs.length > 1 || workspace.tab?.name ? withTabs(facts, keys, width) : { line: keys };
}
