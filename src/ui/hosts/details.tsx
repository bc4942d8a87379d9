import type { ReactNode } from 'react';
import { formatOptions, type OptionName } from '../../ssh/config/options';
import { locate } from '../../ssh/config/syntax';
import type { ConnectionInfo } from '../../ssh/connection';
import type { Paths } from '../../system/paths';
import { indented, type Line, labelled, paragraph, shorten, styled } from '../widgets/line';
import { Lines } from '../widgets/lines';
import { Panel } from '../widgets/panel';
import type { HostModel } from './model';

const ALWAYS_SHOWN: OptionName[] = ['hostName', 'user', 'port'];

function postQuantum({ keyExchange, transport }: ConnectionInfo): string | undefined {
  if (keyExchange) return /^(mlkem|sntrup)/.test(keyExchange) ? 'yes' : 'no: this link is not post-quantum';
  return transport === 'openssh' ? 'unknown: a running master does not say' : undefined;
}

function details(row: HostModel, paths: Paths, width: number): Line[] {
  const { preview, connection: info, reachability: reachable } = row;
  if ('problem' in preview) return paragraph(preview.problem, width, 'bad');
  const short = (text: string): string => text.replaceAll(`${paths.home}/`, '~/');
  // What the system's config sets is the same for every host, and would bury the rest.
  const own = [...preview.origins]
    .filter(([, { file }]) => !file.startsWith(paths.systemSsh))
    .map(([name]) => name);
  const options = formatOptions(preview.options, [...new Set([...ALWAYS_SHOWN, ...own])]);
  const labelWidth = Math.min(width >> 1, Math.max(12, ...options.map(([name]) => name.length)) + 2);
  const field = (label: string, value: string | undefined): Line[] =>
    value ? labelled(label, short(value), labelWidth, width) : [];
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
    ...field('post-quantum', info && postQuantum(info)),
    ...field('cipher', info?.cipher),
    ...field('reachable', reachable && 'text' in reachable ? reachable.text : undefined),
    ...field('tags', row.tags?.join(' ')),
  ];
  return [
    ...(status.length > 0 ? [...status, []] : []),
    ...options.flatMap(([name, value]) => field(name, value.replace(/,(?=\S)/g, ', ')).slice(0, 3)),
    [],
    ...paragraph(
      row.isSsh3
        ? 'An SSH3 host, saved in config.toml.'
        : row.block?.opening
          ? short(locate(row.block.opening))
          : 'Typed, and not in the config.',
      width,
      'dim',
    ),
    ...notes.flatMap((note) => paragraph(short(note), width, 'warn')),
  ];
}

export function HostDetails({ host, paths }: { host: HostModel | undefined; paths: Paths }): ReactNode {
  return (
    <Panel flexGrow={1} title={({ width }) => [styled('bold', shorten(host?.name ?? '', width - 4))]}>
      {host && <Lines lines={({ width }) => indented(details(host, paths, width - 2))} />}
    </Panel>
  );
}
