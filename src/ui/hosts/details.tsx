import { Box } from 'ink';
import type { ReactNode } from 'react';
import { plural } from '../../base/format';
import { formatOptions, type OptionName } from '../../ssh/config/options';
import { locate } from '../../ssh/config/syntax';
import type { ConnectionInfo } from '../../ssh/connection';
import { formatDestination } from '../../ssh/destination';
import type { Paths } from '../../system/paths';
import { useKeymap } from '../widgets/context';
import { dim, type StyledText, shrinking, styled } from '../widgets/line';
import { Clipped, Panel } from '../widgets/panel';
import { Facts, Paragraph, Paragraphs } from '../widgets/text';
import type { HostModel, HostUse } from './model';

type Fact = [label: string, value: StyledText];

/** These options are shown first, under plainer labels, and so are left out of the list below. */
const LEADING: OptionName[] = ['hostName', 'user', 'port', 'proxyJump', 'proxyCommand'];
/** Longer values are truncated, since a list of algorithms would fill the panel. */
const MAX_VALUE_LENGTH = 120;

const fact = (label: string, text: string | undefined): Fact[] => (text ? [[label, [text]]] : []);

function postQuantum({ keyExchange, transport }: ConnectionInfo): string | undefined {
  if (keyExchange) return /^(mlkem|sntrup)/.test(keyExchange) ? 'yes' : 'no: this link is not post-quantum';
  return transport === 'openssh' ? 'unknown: a running master does not say' : undefined;
}

function factsOfUse(
  { openShells, mayHaveWaitingShells, tunnels, folders }: HostUse,
  waitingKey: string,
): Fact[] {
  const shells = [
    ...(openShells > 0 ? [`${plural(openShells, 'shell')} open`] : []),
    ...(mayHaveWaitingShells ? [`some were left waiting: ${waitingKey} lists them`] : []),
  ];
  const tunnelLine = tunnels.flatMap(
    ({ name, isUp }, index): StyledText => [
      index > 0 ? '  ' : '',
      isUp ? styled('good', '● ') : dim('○ '),
      name,
    ],
  );
  return [
    ...fact('shells', shells.join('; ')),
    ...(tunnels.length > 0 ? [['tunnels', tunnelLine] as Fact] : []),
    ...fact('folders', folders.join('  ')),
  ];
}

function Details({ host, use, paths }: { host: HostModel; use: HostUse; paths: Paths }): ReactNode {
  const waitingKey = useKeymap().keyFor('hosts', 'waiting');
  const { preview, connection: info, reachability } = host;
  if ('problem' in preview) return <Paragraph line={[styled('bad', preview.problem)]} />;
  const short = (text: string): string => text.replaceAll(`${paths.home}/`, '~/');
  const { hostName, port, user, proxyCommand } = preview.options;
  const jump = formatOptions(preview.options, ['proxyJump'])[0]?.[1];
  // Leave out what the system-wide config sets. It is the same for every host, and would bury the rest.
  const own = [...preview.origins]
    .filter(([name, { file }]) => !file.startsWith(paths.systemSsh) && !LEADING.includes(name))
    .map(([name]) => name);
  const transport = info
    ? `${info.transport}: ${info.reason}`
    : preview.needsOpenSsh && `openssh: ${preview.needsOpenSsh}`;
  const groups: Fact[][] = [
    [
      [
        'address',
        [styled('bold', formatDestination({ host: hostName, user, port: port === 22 ? undefined : port }))],
      ],
      ...fact('through', jump ?? (proxyCommand && short(proxyCommand))),
      ...fact('reachable', reachability && 'text' in reachability ? reachability.text : undefined),
      ...fact('tags', host.tags?.join(' ')),
      ...factsOfUse(use, waitingKey),
    ],
    formatOptions(preview.options, own).flatMap(([name, value]) => {
      const text = short(value).replace(/,(?=\S)/g, ', ');
      return fact(name, text.length > MAX_VALUE_LENGTH ? `${text.slice(0, MAX_VALUE_LENGTH)}…` : text);
    }),
    [
      ...fact('transport', transport),
      ...fact('key exchange', info?.keyExchange),
      ...fact('post-quantum', info && postQuantum(info)),
      ...fact('cipher', info?.cipher),
    ],
  ];
  const labelWidth = Math.min(24, Math.max(12, ...groups.flat().map(([label]) => label.length)) + 2);
  const notes = [
    ...preview.warnings,
    ...(preview.partial
      ? ['Match exec and name look-ups run only on connecting, and may change these.']
      : []),
  ];
  return (
    <Box flexDirection="column" flexShrink={0} rowGap={1}>
      {groups
        .filter((facts) => facts.length > 0)
        .map((facts) => (
          <Box key={facts[0]?.[0]} flexDirection="column">
            <Facts facts={facts} labelWidth={labelWidth} />
          </Box>
        ))}
      <Box flexDirection="column">
        <Paragraphs lines={notes.map((note) => [styled('warn', short(note))])} />
      </Box>
    </Box>
  );
}

function originOf({ isSsh3, block }: HostModel, home: string): string {
  if (isSsh3) return 'An SSH3 host, saved in config.toml';
  return block?.opening ? locate(block.opening).replaceAll(`${home}/`, '~/') : 'Typed, and not in the config';
}

export function HostDetails({
  host,
  use,
  paths,
}: {
  host?: HostModel;
  use: HostUse;
  paths: Paths;
}): ReactNode {
  return (
    <Panel
      flexGrow={1}
      flexBasis={0}
      title={[shrinking([styled('bold', host?.name ?? '')], 'middle')]}
      status={[shrinking([dim(host ? originOf(host, paths.home) : '')], 'start')]}
    >
      <Clipped>{host && <Details host={host} use={use} paths={paths} />}</Clipped>
    </Panel>
  );
}
