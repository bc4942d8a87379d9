// Reading and writing a file that fits in memory, in as few round trips as there can be.
import { ignore } from '../../base/errors';
import { joined } from '../../net/frames';
import { FileError, isPolicy, type Stats } from '../file-system';
import { explain, type Landing, type Permit } from '../gate/landing';
import type { CopyContext } from './context';

const startsOf = (length: number, chunkSize: number): number[] =>
  length > 0 && length <= chunkSize
    ? [0]
    : Array.from({ length: Math.ceil(length / chunkSize) }, (_, index) => index * chunkSize);

/** Undefined if the file is not as its `stats` say. It asks for one byte more, which shows where it really ends. */
export async function readWhole(
  context: CopyContext,
  path: Buffer,
  stats: Stats,
): Promise<Buffer | undefined> {
  const { source, flow, signal } = context;
  const file = await source.open(path, { access: 'read' });
  const { chunkSize } = file;
  const length = stats.size + 1;
  let release: (() => void) | undefined;
  try {
    if (source.isRemote) release = await flow.admit(length, signal, true);
    const chunks = startsOf(length, chunkSize).map((start) =>
      file.read(start, Math.min(chunkSize, length - start)),
    );
    const reading = Promise.all(chunks);
    // A write that overlaps the read shows in a stat that comes after it.
    const [read, now] = await Promise.all([
      reading,
      file.keepsOrder ? file.stat() : reading.then(() => file.stat()),
    ]);
    const data = joined(read.flat());
    const lastStart = (chunks.length - 1) * chunkSize;
    const isWhole = data.length === stats.size && lastStart + joined(read.at(-1) ?? []).length === stats.size;
    return isWhole && now.size === stats.size && now.mtime === stats.mtime ? data : undefined;
  } finally {
    release?.();
    file.close().catch(ignore);
  }
}

/** Fills a partial file and closes it. Resolves to its attributes, if there is a journal to note them in. */
export async function writeWhole(
  context: CopyContext,
  permit: Permit,
  landing: Landing,
  data: Buffer,
): Promise<Stats | undefined> {
  const { target, options, journal, flow, signal } = context;
  const { file } = landing;
  const release = target.isRemote ? await flow.admit(data.length, signal, true) : undefined;
  const writing = Promise.all(
    startsOf(data.length, file.chunkSize).map((start) =>
      file.write(start, [data.subarray(start, start + file.chunkSize)]),
    ),
  )
    .finally(release)
    .catch((error: unknown) =>
      Promise.reject(error instanceof FileError ? explain(context, permit, error) : error),
    );
  writing.catch(ignore);
  if (!file.keepsOrder) await writing;
  await landing.setFinalAttributes();
  // What is moved must be on the disk before its source goes.
  if (options.fsync || options.move)
    await file.sync().catch((error: unknown) => isPolicy(error) || Promise.reject(error));
  const [, arrived] = await Promise.all([writing, journal && file.stat().catch(ignore), file.close()]);
  return arrived;
}
