import { createHash } from 'node:crypto';
import { ignore } from '../../base/errors';
import type { Located, OpenFile } from '../file-system';
import { Flow } from './flow';
import { pump, readFully } from './pump';

const MIB = 1024 * 1024;
/** Below this, reading a file back is quicker than starting a command for it. */
const MIN_HELPER_BYTES = MIB;
const SAMPLES = 64;
const SAMPLE_BYTES = 32 * 1024;

export async function withFile<T>({ fs, path }: Located, work: (file: OpenFile) => Promise<T>): Promise<T> {
  const file = await fs.open(path, { access: 'read' });
  try {
    return await work(file);
  } finally {
    await file.close().catch(ignore);
  }
}

function checksumByReading(at: Located, size: number, signal: AbortSignal): Promise<string> {
  const hash = createHash('sha256');
  const write = async (_offset: number, slices: readonly Buffer[]): Promise<void> => {
    for (const slice of slices) hash.update(slice);
  };
  return withFile(at, async (file) => {
    await pump(file, { chunkSize: MIB, write }, { start: 0, size, exact: true, flow: new Flow(), signal });
    return hash.digest('hex');
  });
}

async function checksumByCommand(
  { fs, path }: Located,
  length: number,
  signal: AbortSignal,
): Promise<string | undefined> {
  return length < MIN_HELPER_BYTES ? undefined : fs.checksum(path, length, signal);
}

/** Of a file's first bytes: by a command on the server if one can run, else by reading. */
export const checksumOf = async (at: Located, length: number, signal: AbortSignal): Promise<string> =>
  (await checksumByCommand(at, length, signal)) ?? checksumByReading(at, length, signal);

/** Whether two files agree in their first bytes. */
export async function sameChecksum(
  a: Located,
  b: Located,
  length: number,
  signal: AbortSignal,
): Promise<boolean> {
  const [first, second] = await Promise.all([a, b].map((at) => checksumOf(at, length, signal)));
  return first === second;
}

/** Compares blocks spread evenly from the first byte to the last. Up to 2 MiB, that is every byte. */
export async function sameSamples(
  a: Located,
  b: Located,
  length: number,
  samples = { count: SAMPLES, bytes: SAMPLE_BYTES },
): Promise<boolean> {
  const count = Math.min(samples.count, Math.ceil(length / samples.bytes));
  const size = Math.min(samples.bytes, length);
  const offsets = Array.from({ length: count }, (_, index) =>
    Math.floor((index * (length - size)) / Math.max(1, count - 1)),
  );
  const sample = (at: Located): Promise<Buffer> =>
    withFile(at, async (file) =>
      Buffer.concat((await Promise.all(offsets.map((offset) => readFully(file, offset, size)))).flat()),
    );
  const [first, second] = await Promise.all([sample(a), sample(b)]);
  return first.equals(second);
}

/**
 * The check before a resume. It is exact wherever that does not mean fetching again the very bytes that
 * resuming is meant to spare, which is only the case for a download from a server that runs no commands.
 */
export async function sameStart(
  source: Located,
  partial: Located,
  length: number,
  signal: AbortSignal,
): Promise<boolean> {
  if (!(await sameSamples(source, partial, length))) return false;
  if (length <= SAMPLES * SAMPLE_BYTES) return true;
  if (!source.fs.isRemote) return sameChecksum(source, partial, length, signal);
  const theirs = await checksumByCommand(source, length, signal);
  if (theirs === undefined) return true;
  return theirs === (await checksumOf(partial, length, signal));
}
