import { formatDuration, formatRate, formatSize } from '../base/format';
import type { LineUse } from './line/line';

const RATE_MILLISECONDS = 3000;
const SAMPLE_MILLISECONDS = 100;

/** A transfer's counters. The display polls them, so that no event is needed for each chunk. */
export class Progress {
  /** True while folders are still being listed, and so the totals may still grow. */
  listing = true;
  filesTotal = 0;
  bytesTotal = 0;
  filesCopied = 0;
  filesSkipped = 0;
  filesDeleted = 0;
  filesFailed = 0;
  /** Files and folders whose content was right, and which only had their mode set. */
  modesChanged = 0;
  /** Sent, resumed and skipped together. */
  bytesDone = 0;
  bytesSent = 0;
  /** Bytes that an earlier run had already copied. */
  bytesResumed = 0;
  /** How many checksums are being computed now. */
  checks = 0;
  /** Set while the connection is down. */
  outage: { cause: string; retryAt: number } | undefined;
  /** At least one file has been sent as a delta against the file that it replaces. */
  hasDelta = false;
  /** The `line` of each remote end. */
  lines: LineUse[] = [];
  log: ((text: string) => void) | undefined;
  private samples: { time: number; bytes: number }[] = [];

  get fraction(): number {
    if (this.bytesTotal > 0) return Math.min(1, this.bytesDone / this.bytesTotal);
    return this.filesTotal > 0 ? (this.filesCopied + this.filesSkipped) / this.filesTotal : 0;
  }

  /** The average over the last `RATE_MILLISECONDS`. */
  get bytesPerSecond(): number {
    const time = performance.now();
    const [first] = this.samplesUpTo(time);
    if (!first || first === this.samples.at(-1)) return 0;
    return ((this.bytesSent - first.bytes) * 1000) / (time - first.time);
  }

  noteDelta(where: string, reusedBytes: number): void {
    this.hasDelta = true;
    this.log?.(`${where}: sending a delta, which reuses ${formatSize(reusedBytes)}`);
  }

  addSent(bytes: number): void {
    this.bytesSent += bytes;
    const time = performance.now();
    const last = this.samples.at(-1);
    if (last && time - last.time < SAMPLE_MILLISECONDS) return;
    this.samples = [...this.samplesUpTo(time), { time, bytes: this.bytesSent }];
  }

  /** The samples from the last `RATE_MILLISECONDS`, and the newest one before that. */
  private samplesUpTo(time: number): Progress['samples'] {
    const stale = this.samples.findLastIndex((sample) => time - sample.time > RATE_MILLISECONDS);
    return this.samples.slice(Math.max(0, stale));
  }
}

/** The words beside a progress bar, the same in the deck and on the command line. */
export function describeProgress(progress: Progress): string[] {
  const { outage, bytesTotal, bytesDone, bytesResumed, filesTotal, listing } = progress;
  const rate = progress.bytesPerSecond;
  const parts = [`${Math.floor(progress.fraction * 100)}%`];
  if (outage) {
    const wait = Math.ceil((outage.retryAt - Date.now()) / 1000);
    return [...parts, wait > 0 ? `link down, next try in ${wait} s` : 'reconnecting'];
  }
  if (rate > 0) parts.push(formatRate(rate));
  else if (progress.checks > 0) parts.push('checking');
  if (rate > 0 && !listing) parts.push(`${formatDuration(Math.max(0, bytesTotal - bytesDone) / rate)} left`);
  if (bytesResumed > 0) parts.push(`resumed at ${formatSize(bytesResumed)}`);
  if (filesTotal > 1)
    parts.push(`${progress.filesCopied + progress.filesSkipped}/${filesTotal}${listing ? '+' : ''} files`);
  const connections = Math.max(...progress.lines.map(({ connectionCount }) => connectionCount));
  if (connections > 1) parts.push(`${connections} connections`);
  if (progress.lines.some(({ isCompressed }) => isCompressed)) parts.push('compressed');
  if (progress.hasDelta) parts.push('delta');
  return parts;
}

export function progressBar(fraction: number, width: number): string {
  const filled = Math.floor(fraction * width);
  return '█'.repeat(filled) + '░'.repeat(width - filled);
}
