import { formatAge, formatTable } from '../../base/format';
import { formatDestination } from '../../ssh/destination';
import { environmentFor } from '../../ssh/environment';
import { batchPrompter } from '../../ssh/prompter';
import { DaemonClient } from '../../tunnels/daemon/client';
import { TunnelsFile } from '../../tunnels/file';
import { describeRoute, endsOf } from '../../tunnels/saved';
import { type TunnelStatus, withStatuses } from '../../tunnels/status';
import { print, printError, printJson, say } from '../support/output';

const isoTime = (time: number | undefined): string | null => (time ? new Date(time).toISOString() : null);

function toJson(status: TunnelStatus): object {
  const { tunnel, state, since, retryAt, error, isFailing = false, connections, sent, received } = status;
  const { local, remote } = endsOf(tunnel);
  return {
    name: tunnel.name,
    group: tunnel.group ?? null,
    host: formatDestination(tunnel.destination),
    mode: tunnel.mode,
    local: 'local' in tunnel ? local : null,
    remote: 'remote' in tunnel ? remote : null,
    state,
    since: isoTime(since),
    retryAt: isoTime(retryAt),
    error: error ?? null,
    failing: isFailing,
    connections,
    sent,
    received,
  };
}

function toRow({ tunnel, state, since = Date.now(), error = '', isFailing }: TunnelStatus): string[] {
  let shown: string = state;
  if (isFailing) shown = 'up, failing';
  else if (state === 'up') shown = `up ${formatAge((Date.now() - since) / 1000)}`;
  return [
    tunnel.name,
    shown,
    formatDestination(tunnel.destination),
    describeRoute(tunnel),
    tunnel.group ?? '',
    state === 'up' && !isFailing ? '' : error,
  ];
}

export async function list(flags: { json?: boolean }): Promise<number> {
  const environment = environmentFor(process.env);
  const file = new TunnelsFile(environment);
  const daemon = new DaemonClient(environment, batchPrompter());
  await daemon.refresh();
  const statuses = withStatuses(file.tunnels, daemon.statuses);
  if (flags.json) printJson(statuses.map(toJson));
  else print(formatTable(statuses.map(toRow)));
  if (statuses.length + file.problems.length === 0 && !flags.json)
    say(
      'There are no tunnels. "sshdeck tunnel add" saves one, and "sshdeck tunnel import" finds those you have.',
    );
  if (daemon.note) say(daemon.note);
  file.problems.forEach(printError);
  return Number(file.problems.length > 0);
}
