// Small files are read whole and written whole, a batch at a time.
import { allEnded } from '../../base/async';
import { zip } from '../../base/lists';
import { discard } from '../commit/commit';
import type { Context } from '../context';
import { preserved, stagingMode } from '../decide/attributes';
import {
  asRefusal,
  FileError,
  isDenied,
  isOutOfRoom,
  type Listed,
  type NewFile,
  type Stats,
} from '../file-system';
import { ifDone } from '../helper/answer';
import { fallBackToRequests } from '../helper/standing-in';
import { isWithinOneHost } from './prefill';
import { oldFileOf, partialOf, type StagedFile, type Write, withDiskFullAdvice } from './write';

export function takesWhole(context: Context, { kind, size }: Stats): boolean {
  const { source, target, policy, flow, sizes } = context;
  return (
    kind === 'file' &&
    size < sizes.resumable &&
    flow.takesAtOnce(sizes.batchBytes) &&
    source.hasRealFiles &&
    target.hasRealFiles &&
    !(policy.verify || policy.move || policy.fsync) &&
    !isWithinOneHost(context)
  );
}

const wasDenied = (result: unknown): boolean => isDenied(result);

async function readAll(context: Context, files: Listed[]): Promise<(Buffer | undefined | FileError)[]> {
  const { source } = context;
  const answer = source.helper?.isWorthAsking(files.length) ? await source.helper.read(files) : undefined;
  const read = ({ path, stats }: Listed): Promise<Buffer | undefined | FileError> =>
    source.readWhole(path, stats).catch(asRefusal);
  return fallBackToRequests(files, answer, wasDenied, (rest) => allEnded(rest.map(read)));
}

/** Creates the files. Returns each one's stats or error, and true if the helper script did the work. */
async function createAll(context: Context, files: NewFile[]): Promise<[(Stats | FileError)[], boolean]> {
  const { target } = context;
  const answer = target.helper?.isWorthAsking(files.length) ? await target.helper.create(files) : undefined;
  const create = (file: NewFile): Promise<Stats | FileError> => target.createWhole(file).catch(asRefusal);
  const made = await fallBackToRequests(files, answer, wasDenied, (rest) => allEnded(rest.map(create)));
  return [made, ifDone(answer) !== undefined];
}

function newFileOf(context: Context, write: Write, data: Buffer): NewFile {
  const { policy } = context;
  const { stats } = write;
  const old = oldFileOf(write);
  const path = partialOf(context, write);
  const mode = stagingMode(policy, stats, old);
  if (!policy.preserve) return { path, data, mode };
  // A replacement gets its mode in the commit, after it has been given the old file's group and ACL.
  return {
    path,
    data,
    mode,
    attributes: old ? { atime: stats.atime, mtime: stats.mtime } : preserved(stats),
  };
}

/**
 * Stages a batch of small files. A file's result is an error only for a full disk. It is undefined after any
 * other problem: that file is left to `stageInPieces`, which starts it again and gives a precise error.
 */
export async function stageWhole(
  context: Context,
  writes: Write[],
): Promise<(StagedFile | FileError | undefined)[]> {
  const { target, flow, progress, signal } = context;
  const sources = writes.map(({ from, stats }) => ({ path: from, stats }));
  if (flow.bytesPerSecond > 0)
    await flow.pace(
      sources.reduce((sum, { stats }) => sum + stats.size, 0),
      signal,
    );
  const contents = await readAll(context, sources);
  signal.throwIfAborted();
  const read = zip(writes, contents).flatMap(([write, data], index) =>
    Buffer.isBuffer(data) ? { write, index, file: newFileOf(context, write, data) } : [],
  );
  const results: (StagedFile | FileError | undefined)[] = writes.map(() => undefined);
  if (read.length === 0) return results;
  const [made, isTemporary] = await createAll(
    context,
    read.map(({ file }) => file),
  );
  const spoilt: Buffer[] = [];
  for (const [{ write, index, file }, stats] of zip(read, made)) {
    if (!(stats instanceof FileError) && stats.kind === 'file' && stats.size === file.data.length) {
      results[index] = { state: 'hidden', file: { path: file.path, stats }, isTemporary };
      progress.addSent(stats.size);
    } else {
      if (stats instanceof FileError && isOutOfRoom(stats))
        results[index] = withDiskFullAdvice(context, write, stats);
      spoilt.push(file.path);
    }
  }
  await discard(target, ...spoilt);
  return results;
}
