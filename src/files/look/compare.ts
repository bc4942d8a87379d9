import { createHash } from 'node:crypto';
import { allEnded } from '../../base/async';
import { normalizePath } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import type { Located, ReadableFile, Reader, Stats } from '../file-system';
import { Flow } from '../flow';
import { ifDone } from '../helper/answer';
import { pump, readFully } from '../pump';

const MIB = 1024 * 1024;
/** Below this, reading a file back is quicker than starting a command for it. */
const MIN_HELPER_BYTES = MIB;
const SAMPLES = 64;
const SAMPLE_BYTES = 32 * 1024;
/** FAT keeps times in steps of two seconds. */
const TIME_STEP_SECONDS = 2;

/**
 * Whether two stats could be of the same file; false only if they cannot. An mtime of 0 means that the server
 * gave none.
 */
export function looksAlike(a: Stats, b: Stats): boolean {
  const sameTime = Math.abs(a.mtime - b.mtime) <= TIME_STEP_SECONDS || a.mtime <= 0 || b.mtime <= 0;
  return sameTime && a.kind === b.kind && (a.kind !== 'file' || a.size === b.size);
}

/**
 * Compares two stats of the same path. A folder's size and mtime change with its entries, so they are
 * ignored.
 */
export const isUnchanged = (before: Stats, now: Stats): boolean =>
  before.kind === now.kind &&
  (now.kind === 'folder' || (before.size === now.size && before.mtime === now.mtime));

export async function withFile<T>(
  { fs, path }: Located<Reader>,
  work: (file: ReadableFile) => Promise<T>,
): Promise<T> {
  const file = await fs.open(path, { access: 'read' });
  try {
    return await work(file);
  } finally {
    // The file was only read, so a failed close loses nothing, and it is not waited for.
    file.close().catch(ignore);
  }
}

function checksumByReading(at: Located<Reader>, size: number, signal: AbortSignal): Promise<string> {
  const hash = createHash('sha256');
  const write = async (_offset: number, slices: readonly Buffer[]): Promise<void> => {
    for (const slice of slices) hash.update(slice);
  };
  return withFile(at, async (file) => {
    await pump(
      file,
      { chunkSize: MIB, write },
      { start: 0, size, exact: true, flow: new Flow({ source: at.fs }), signal },
    );
    return hash.digest('hex');
  });
}

async function checksumByCommand(
  { fs, path }: Located<Reader>,
  length: number,
  signal: AbortSignal,
): Promise<string | undefined> {
  const isWorthwhile = length >= MIN_HELPER_BYTES || fs.helper?.isWorthAsking(1);
  return fs.isRemote && isWorthwhile ? ifDone(await fs.helper?.checksum(path, length, signal)) : undefined;
}

/**
 * The SHA-256 of a file's first `length` bytes: by the helper on the server if possible, and otherwise by
 * reading them.
 */
const checksumOf = async (at: Located<Reader>, length: number, signal: AbortSignal): Promise<string> =>
  (await checksumByCommand(at, length, signal)) ?? checksumByReading(at, length, signal);

/** Whether the first `length` bytes of two files are the same, by SHA-256. */
export async function sameChecksum(
  a: Located<Reader>,
  b: Located<Reader>,
  length: number,
  signal: AbortSignal,
): Promise<boolean> {
  const [first, second] = await allEnded([checksumOf(a, length, signal), checksumOf(b, length, signal)]);
  return first === second;
}

export async function sameLink(a: Located<Reader>, b: Located<Reader>): Promise<boolean> {
  const [first, second] = await allEnded([a.fs.readlink(a.path), b.fs.readlink(b.path)]);
  if (first.equals(second)) return true;
  const leadAlike = ({ fs, path }: Located<Reader>): boolean => {
    const resolve = (content: Buffer): Buffer =>
      normalizePath(fs.paths.follow(fs.paths.parent(path), content));
    return !!fs.mayRespellLinks && resolve(first).equals(resolve(second));
  };
  return leadAlike(a) || leadAlike(b);
}

/** Compares blocks spread evenly from the first byte to the last. Up to 2 MiB, that is every byte. */
export async function sameSamples(a: Located<Reader>, b: Located<Reader>, length: number): Promise<boolean> {
  const count = Math.min(SAMPLES, Math.ceil(length / SAMPLE_BYTES));
  const size = Math.min(SAMPLE_BYTES, length);
  const offsets = Array.from({ length: count }, (_, index) =>
    Math.floor((index * (length - size)) / Math.max(1, count - 1)),
  );
  const sample = (at: Located<Reader>): Promise<Buffer> =>
    withFile(at, async (file) =>
      Buffer.concat((await Promise.all(offsets.map((offset) => readFully(file, offset, size)))).flat()),
    );
  const [first, second] = await allEnded([sample(a), sample(b)]);
  return first.equals(second);
}

/**
 * Whether a partial file matches the first `length` bytes of its source, as checked before a resume. The
 * check is exact, except for a download from a server that runs no commands. There a full check would fetch
 * again the bytes that resuming is meant to save, so only samples are compared.
 */
export async function sameStart(
  source: Located<Reader>,
  partial: Located<Reader>,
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
