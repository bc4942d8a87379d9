// Copies the matched ranges of a delta from the old file into the partial file. Block checksums can collide,
// and the old file may have changed since. So the SHA-256 of those ranges is computed in the source and in
// the copy, each on its own machine. The ranges that are sent are hashed too, since the source is reopened
// for them, and may be another file by then.
import { createHash } from 'node:crypto';
import { allEnded } from '../../../base/async';
import type { Context } from '../../context';
import { type Located, type Range, type ReadableFile, unlessRefused } from '../../file-system';
import { Flow } from '../../flow';
import { ifDone } from '../../helper/answer';
import { withFile } from '../../look/compare';
import { pump, type Sink, type Source } from '../../pump';
import { SparseSink } from '../holes';
import type { Write } from '../write';

/**
 * Call this after the remaining ranges have been sent. It resolves to whether they match the source as it was
 * hashed.
 */
export type CheckRest = () => Promise<boolean>;

/** Copies and verifies the ranges. Undefined if that failed, so that they have to be sent after all. */
export async function reuseOldParts(
  context: Context,
  write: Write,
  partial: { path: Buffer; offset: number },
  ranges: Range[],
): Promise<CheckRest | undefined> {
  const { source, target, signal } = context;
  const inSource = ranges.map((range) => ({ ...range, from: range.to }));
  const rest = gapsBetween(ranges, partial.offset, write.stats.size);
  const sumSource = (parts: Range[]) => sumRanges({ fs: source, path: write.from }, parts, signal);
  const copying = target.isRemote
    ? target.helper?.copyRanges({ from: write.to, to: partial.path, ranges, sums: true }, signal).then(ifDone)
    : withFile({ fs: target, path: write.to }, (old) => copyHere(context, old, partial.path, ranges));
  const [ofRest, ofSource, ofCopy] =
    (await allEnded([sumSource(rest), sumSource(inSource), copying]).catch(unlessRefused)) ?? [];
  const isRight = ofSource !== undefined && ofSource === ofCopy;
  if (!isRight || ofRest === undefined) return undefined;
  return async () => {
    const copy = { fs: target, path: partial.path };
    const sum =
      (await sumRanges(copy, rest, signal)) ??
      (await withFile(copy, (file) => sumHere(file, rest, signal, { flow: new Flow({ source: target }) })));
    return sum === ofRest;
  };
}

function gapsBetween(ranges: Range[], start: number, end: number): Range[] {
  const gaps: Range[] = [];
  let at = start;
  for (const { to, length } of [...ranges, { to: end, length: 0 }]) {
    if (to > at) gaps.push({ from: at, to: at, length: to - at });
    at = to + length;
  }
  return gaps;
}

/**
 * The SHA-256 of the ranges, computed on the file's own machine. Undefined if that is a server with no usable
 * helper.
 */
async function sumRanges(
  { fs, path }: Located,
  ranges: Range[],
  signal: AbortSignal,
): Promise<string | undefined> {
  if (fs.isRemote) return fs.helper?.checksumRanges(path, ranges, signal).then(ifDone);
  return withFile({ fs, path }, (file) => sumHere(file, ranges, signal));
}

/**
 * The SHA-256 of the ranges, computed in this process. If there is a `sink`, the bytes are also written to
 * it.
 */
async function sumHere(
  file: ReadableFile,
  ranges: Range[],
  signal: AbortSignal,
  { sink, flow = new Flow() }: { sink?: Sink; flow?: Flow } = {},
): Promise<string> {
  const hash = createHash('sha256');
  const write: Sink['write'] = async (offset, slices) => {
    const writing = sink?.write(offset, slices);
    for (const slice of slices) hash.update(slice);
    await writing;
  };
  for (const { from, to, length } of ranges) {
    const shifted: Source = {
      chunkSize: file.chunkSize,
      read: (offset, size) => file.read(offset - to + from, size),
      recycle: (slices) => file.recycle?.(slices),
    };
    const options = { start: to, size: to + length, exact: true, flow, signal };
    await pump(shifted, { chunkSize: file.chunkSize, write }, options);
  }
  return hash.digest('hex');
}

async function copyHere(
  context: Context,
  old: ReadableFile,
  partial: Buffer,
  ranges: Range[],
): Promise<string> {
  const file = await context.target.open(partial, { access: 'update' });
  try {
    const { size } = await file.stat();
    const sink = new SparseSink(file, (await old.stat()).hasHoles ? size : Number.POSITIVE_INFINITY, size);
    const sum = await sumHere(old, ranges, context.signal, { sink });
    // If the last range ends in a hole, the file has to be extended to there. That is done once, and not
    // after each range, since it takes writing a byte, which allocates a disk block.
    const last = ranges.at(-1);
    if (last) await sink.endAt(last.to + last.length);
    return sum;
  } finally {
    await file.close();
  }
}
