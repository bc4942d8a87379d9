import type { ReactNode } from 'react';
import { abbreviateHome } from '../../base/paths';
import { widthOf } from '../../base/width';
import { userConfigPath } from '../../ssh/config/load';
import { type OptionName, spellOptions } from '../../ssh/config/options';
import { locate } from '../../ssh/config/syntax';
import { formatDestination } from '../../ssh/destination';
import {
  clip,
  dim,
  fit,
  type Line,
  labelled,
  listRow,
  paragraph,
  type Span,
  shorten,
  spread,
  styled,
} from '../widgets/line';
import { type Area, indented, invitation, Panel } from '../widgets/panel';
import type { HostRow } from './directory';
import type { HostsPane, Reachability } from './pane';

const ALWAYS_SHOWN: OptionName[] = ['hostName', 'user', 'port'];

export const listWidth = (width: number): number =>
  width < 72 ? width : Math.min(90, Math.round(width * 0.53));

function reachabilityMark(found: Reachability | undefined): Span {
  if (found?.state === 'up') return styled('good', ` ${found.text}`);
  if (found?.state === 'down') return styled('bad', ' down');
  return dim(!found ? '' : found.state === 'checking' ? ' …' : ' ?');
}

function hostLine(pane: HostsPane, row: HostRow, nameWidth: number, width: number): Line {
  const preview = pane.directory.preview(row);
  const isConnected = pane.deck.pool.connections.some(({ host }) => host.name === row.name);
  const { hostName = '', user, port } = 'options' in preview ? preview.options : {};
  const address = hostName
    ? dim(formatDestination({ host: hostName, user, port: port === 22 ? undefined : port }))
    : styled('bad', 'config error');
  const tags = (row.tags ?? []).map((tag) => styled('accent', ` #${tag}`));
  const marks = [isConnected ? styled('good', '●') : ' ', row.pinned ? styled('marked', '*') : ' '];
  return spread(
    [...marks, ...fit([shorten(row.name, nameWidth)], nameWidth), '  ', address],
    [...clip(tags, width >> 2), reachabilityMark(pane.reachability.get(row.name)), ' '],
    width,
  );
}

const postQuantum = (keyExchange: string): string =>
  /^(mlkem|sntrup)/.test(keyExchange) ? 'yes' : 'no: this link is not post-quantum';

function details(pane: HostsPane, row: HostRow, width: number): Line[] {
  const preview = pane.directory.preview(row);
  if ('problem' in preview) return paragraph(preview.problem, width, 'bad');
  const { paths } = pane.deck.environment;
  const short = (text: string): string => text.replaceAll(`${paths.home}/`, '~/');
  // What the system's config sets is the same for every host, and would bury the rest.
  const own = [...preview.origins]
    .filter(([, { file }]) => !file.startsWith(paths.systemSsh))
    .map(([name]) => name);
  const options = spellOptions(preview.options, [...new Set([...ALWAYS_SHOWN, ...own])]);
  const labelWidth = Math.min(width >> 1, Math.max(12, ...options.map(([name]) => name.length)) + 2);
  const field = (label: string, value: string | undefined): Line[] =>
    value ? labelled(label, short(value), labelWidth, width) : [];
  const info = pane.deck.pool.connections.find(({ host }) => host.name === row.name)?.info;
  const reachable = pane.reachability.get(row.name);
  const notes = [
    ...preview.warnings,
    ...(preview.partial
      ? ['Match exec and name look-ups run only on connecting, and may change these.']
      : []),
  ];
  const status = [
    ...field(
      'transport',
      info ? `${info.transport}: ${info.reason}` : preview.needsOpenSsh && `openssh: ${preview.needsOpenSsh}`,
    ),
    ...field('key exchange', info?.keyExchange),
    ...field('post-quantum', info?.keyExchange && postQuantum(info.keyExchange)),
    ...field('cipher', info?.cipher),
    ...field('reachable', reachable && 'text' in reachable ? reachable.text : undefined),
    ...field('tags', row.tags?.join(' ')),
  ];
  return [
    ...(status.length > 0 ? [...status, []] : []),
    ...options.flatMap(([name, value]) => field(name, value.replace(/,(?=\S)/g, ', ')).slice(0, 3)),
    [],
    ...paragraph(
      row.block?.opening ? short(locate(row.block.opening)) : 'Typed, and not in the config.',
      width,
      'dim',
    ),
    ...notes.flatMap((note) => paragraph(short(note), width, 'warn')),
  ];
}

export function HostsView({ pane, width, height }: Area & { pane: HostsPane }): ReactNode {
  const { rows, cursor, filter, selected, directory, deck } = pane;
  const key = (action: 'connect' | 'add' | 'demo'): string => deck.keymap.keyFor('hosts', action);
  const frame = {
    title: [styled('bold', pane.isDemo ? 'Hosts (demo)' : 'Hosts')],
    note: [dim(pane.agent)],
    height,
    isFocused: true,
  };
  if (directory.rows.length === 0) {
    const path = abbreviateHome(userConfigPath(deck.environment), deck.environment.paths.home);
    const lines = invitation(paragraph(`There are no hosts in ${path} yet.`, width - 6), [
      [key('connect'), 'connect to user@host'],
      [key('add'), 'add a host to the config'],
      [key('demo'), 'start the demo, on a throwaway host'],
    ]);
    return <Panel {...frame} width={width} lines={lines} />;
  }
  const left = listWidth(width);
  const visible = cursor.visible(height - 2).map((index) => rows[index] as HostRow);
  const nameWidth = Math.min(
    Math.floor(left * 0.45),
    Math.max(8, ...visible.map(({ name }) => widthOf(name))),
  );
  const lines = visible.map((row) =>
    listRow(hostLine(pane, row, nameWidth, left - 3), left - 2, row === selected),
  );
  const empty = invitation([['No host matches.']], [['esc', 'clear the filter']]);
  const count =
    rows.length === directory.rows.length ? `${rows.length}` : `${rows.length} of ${directory.rows.length}`;
  return (
    <>
      <Panel
        {...frame}
        width={left}
        lines={rows.length > 0 ? lines : empty}
        status={filter.line(left >> 1)}
        count={[dim(count)]}
      />
      {left < width && (
        <Panel
          title={[styled('bold', shorten(selected?.name ?? '', width - left - 4))]}
          width={width - left}
          height={height}
          lines={selected ? indented(details(pane, selected, width - left - 4)) : []}
        />
      )}
    </>
  );
}
