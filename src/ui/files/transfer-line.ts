import { nameOf } from '../../base/byte-path';
import { formatSize } from '../../base/format';
import { printable } from '../../base/text';
import { isSync } from '../../files/job';
import { describeProgress, progressBar } from '../../files/progress';
import type { Queued } from '../../files/queue';
import { LOCAL, siteLabel, usesSudo } from '../../files/site';
import { dim, type Span, type StyledText, shorten, styled } from '../widgets/line';

export function arrowOf({ from, to }: Queued): string {
  if ((from === LOCAL) === (to === LOCAL)) return '→';
  return to === LOCAL ? '↓' : '↑';
}

export function titleOf({ spec }: Queued): string {
  const [first = Buffer.alloc(0), ...others] = spec.sources;
  return `${isSync(spec) ? 'sync ' : ''}${printable(nameOf(first))}${others.length > 0 ? ` +${others.length}` : ''}`;
}

function hostsOf({ from, to }: Queued, width: number): Span {
  const hosts = [from, to].filter((site) => site !== LOCAL);
  return styled(
    hosts.some(usesSudo) ? 'bad' : 'dim',
    shorten([...new Set(hosts.map(siteLabel))].join(' → ') || LOCAL, width),
  );
}

function reachedText({ reached }: Queued): string {
  if (!reached?.bytesTotal) return '';
  const { bytesDone, bytesTotal } = reached;
  return `  ${Math.min(100, Math.floor((100 * bytesDone) / bytesTotal))}% of ${formatSize(bytesTotal)}`;
}

export function transferLine(item: Queued, width: number): StyledText {
  const { state, job, error = '' } = item;
  const start = [
    hostsOf(item, width >> 2),
    styled('accent', ` ${arrowOf(item)} `),
    shorten(titleOf(item), width >> 2),
    '  ',
  ];
  if (state === 'done') return [...start, styled('good', job?.summary ?? 'done')];
  if (state === 'failed') return [...start, styled('bad', `failed: ${error}`)];
  if (state !== 'running' || !job)
    return [
      ...start,
      styled(state === 'paused' ? 'warn' : 'dim', state),
      dim(state === 'cancelled' ? '' : reachedText(item)),
    ];
  if (item.trouble && !job.isRunning) return [...start, styled('warn', `watching; ${item.trouble}`)];
  if (item.isWatching && !job.isRunning)
    return [
      ...start,
      error ? styled('bad', `watching; failed: ${error}`) : styled('good', `watching; ${job.summary}`),
    ];
  const words = describeProgress(job.progress).join('  ');
  return [
    ...start,
    styled('accent', progressBar(job.progress.fraction, width < 100 ? 10 : 30)),
    '  ',
    styled(job.progress.outage && 'warn', words),
  ];
}
