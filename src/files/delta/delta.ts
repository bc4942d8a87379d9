import { ignore } from '../../base/errors';
import type { Match } from '../bulk/bulk';
import { checksumOf, sameSamples, withFile } from '../copy/compare';
import { type CopyContext, checking } from '../copy/context';
import { Flow } from '../copy/flow';
import { pump, type Source } from '../copy/pump';
import { type Located, unlessRefused } from '../file-system';
import type { Landing } from '../gate/landing';
import type { Permit } from '../gate/permit';
import { findMatches } from './matches';

/** Read by SFTP, to show that the shell which works out the checksum has the same file. */
const SAMPLES = { count: 8, bytes: 512 };

/** It outlasts a lost link, after which a partial file may go on by another way. */
const builtFromOld = new WeakSet<Permit>();

/** Builds a partial file from the parts of the old file that are still right. Sums can mislead, so the result is checked. */
export class Delta {
  /** The parts that the partial file has been given, and that need not be sent. */
  copied: Match[] = [];
  private matches: Match[] | undefined;
  /** Of as much of the source as was listed. One machine works it out while the other copies. */
  private sourceSum: string | undefined;
  private hasFailed = false;

  constructor(
    private readonly context: CopyContext,
    private readonly permit: Permit,
  ) {}

  get needsCheck(): boolean {
    return builtFromOld.has(this.permit);
  }

  async compare(): Promise<void> {
    if (!this.hasFailed)
      this.matches ??= await checking(this.context, findMatches(this.context, this.permit));
  }

  /** Fills in what it can from `start` on. Nothing is taken from a file that is being written over. */
  async copyInto(landing: Landing, start: number): Promise<void> {
    this.copied = [];
    if (!this.matches || landing.inPlace) return;
    const needed = this.matches.flatMap(({ from, to, length }) => {
      const skipped = Math.max(0, start - to);
      return skipped < length ? { from: from + skipped, to: to + skipped, length: length - skipped } : [];
    });
    builtFromOld.add(this.permit);
    const summing = this.checksum(
      { fs: this.context.source, path: this.permit.from },
      this.permit.stats.size,
    );
    const both = Promise.all([this.copy(landing, needed), summing.catch(ignore)]);
    const [isCopied, sum] = await checking(
      this.context,
      both.finally(() => summing.catch(ignore)),
    );
    this.sourceSum = sum;
    if (isCopied) this.copied = needed;
  }

  /** Whether the partial file is the source's first `length` bytes, and no more. If not, the next try sends it all. */
  async check({ path }: Landing, length: number): Promise<boolean> {
    const { context } = this;
    const ends = [
      { fs: context.source, path: this.permit.from },
      { fs: context.target, path },
    ] as const;
    const known = length === this.permit.stats.size ? this.sourceSum : undefined;
    const checks = Promise.all([
      Promise.all([known ?? this.checksum(ends[0], length), this.checksum(ends[1], length)]).then(
        ([source, partial]) => source === partial,
      ),
      sameSamples(...ends, length, SAMPLES),
      context.target.lstat(path).then(({ size }) => size === length),
    ]);
    if ((await checking(context, checks).catch(unlessRefused))?.every(Boolean)) return true;
    builtFromOld.delete(this.permit);
    this.hasFailed = true;
    this.matches = undefined;
    return false;
  }

  private async checksum(file: Located, length: number): Promise<string> {
    const { signal } = this.context;
    return (await file.fs.bulk?.checksum(file.path, length, signal)) ?? checksumOf(file, length, signal);
  }

  private async copy(landing: Landing, matches: Match[]): Promise<boolean | undefined> {
    const { target, signal } = this.context;
    const old = this.permit.to;
    if (target.isRemote) return target.bulk?.copyBlocks(old, landing.path, matches, signal);
    const flow = new Flow();
    return withFile({ fs: target, path: old }, async (file) => {
      for (const { from, to, length } of matches) {
        const shifted: Source = {
          chunkSize: file.chunkSize,
          read: (offset, size) => file.read(offset - to + from, size),
          recycle: (slices) => file.recycle?.(slices),
        };
        await pump(shifted, landing.file, { start: to, size: to + length, exact: true, flow, signal });
      }
      return true;
    }).catch(unlessRefused);
  }
}
