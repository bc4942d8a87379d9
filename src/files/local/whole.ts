// Reading and creating whole small files, and statting directory entries, on the local machine. Each comes in
// two forms: one uses Node's thread pool, and the one named `...Now` makes blocking calls.
import {
  closeSync,
  constants,
  fchmodSync,
  fstatSync,
  futimesSync,
  lstatSync,
  type Stats as NodeStats,
  openSync,
  readSync,
  writeSync,
} from 'node:fs';
import { lstat, open } from 'node:fs/promises';
import { mapLimited } from '../../base/async';
import { fromKey, joinPath } from '../../base/byte-path';
import { ignore, unlessMissing } from '../../base/errors';
import { nativePath, uncheckedPath } from '../../system/local-paths';
import type { Entry, NewFile, Stats } from '../file-system';
import { asTime, toStats } from './file';

/** O_NONBLOCK, because a named pipe may have replaced the file since it was listed. */
const READ = constants.O_RDONLY | constants.O_NONBLOCK;
/**
 * How many lstats run at once for one folder. Many folders are listed at once, so more would only queue for
 * Node's four threads.
 */
const STATS_AT_ONCE = 16;

const SLAB_BYTES = 256 * 1024;

let slab = Buffer.alloc(0);
let slabUsed = 0;

/**
 * Allocates from a shared slab. Node pools only buffers under 4 KiB, and allocating a separate one costs more
 * than the read.
 */
function allocate(length: number): Buffer {
  if (length > SLAB_BYTES / 8) return Buffer.allocUnsafe(length);
  if (slabUsed + length > slab.length) {
    slab = Buffer.allocUnsafe(SLAB_BYTES);
    slabUsed = 0;
  }
  slabUsed += length;
  return slab.subarray(slabUsed - length, slabUsed);
}

/**
 * The data that was read, or undefined if the file changed. The caller reads one extra byte and then stats
 * the file, which together reveal a write that overlapped the read.
 */
function unlessChanged(
  buffer: Buffer,
  length: number,
  now: NodeStats,
  { size, mtime }: Stats,
): Buffer | undefined {
  const isSame = now.isFile() && length === size && now.size === size && now.mtimeMs / 1000 === mtime;
  return isSame ? buffer.subarray(0, size) : undefined;
}

export function readWholeNow(path: Buffer, stats: Stats): Buffer | undefined {
  const fd = openSync(path, READ);
  try {
    const buffer = allocate(stats.size + 1);
    return unlessChanged(buffer, readSync(fd, buffer, 0, buffer.length, 0), fstatSync(fd), stats);
  } finally {
    closeSync(fd);
  }
}

export async function readWhole(path: Buffer, stats: Stats): Promise<Buffer | undefined> {
  const file = await open(nativePath(path), READ);
  try {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(stats.size + 1), { position: 0 });
    return unlessChanged(buffer, bytesRead, await file.stat(), stats);
  } finally {
    await file.close();
  }
}

export function createWholeNow({ path, data, mode, attributes = {} }: NewFile): Stats {
  const fd = openSync(path, 'wx', mode);
  try {
    for (let done = 0; done < data.length; ) done += writeSync(fd, data, done);
    try {
      if (attributes.atime !== undefined && attributes.mtime !== undefined)
        futimesSync(fd, asTime(attributes.atime), asTime(attributes.mtime));
      if (attributes.mode !== undefined) fchmodSync(fd, attributes.mode);
    } catch {
      // A failure here is ignored: the commit sets the attributes again, and reports it.
    }
    return toStats(fstatSync(fd));
  } finally {
    closeSync(fd);
  }
}

export async function createWhole({ path, data, mode, attributes = {} }: NewFile): Promise<Stats> {
  const file = await open(nativePath(path), 'wx', mode);
  try {
    await file.writeFile(data);
    // Failures here are ignored: the commit sets the attributes again, and reports them.
    if (attributes.atime !== undefined && attributes.mtime !== undefined)
      await file.utimes(asTime(attributes.atime), asTime(attributes.mtime)).catch(ignore);
    if (attributes.mode !== undefined) await file.chmod(attributes.mode).catch(ignore);
    return toStats(await file.stat());
  } finally {
    await file.close();
  }
}

const toEntry = (name: Buffer, stats: NodeStats): Entry => Object.assign(toStats(stats), { name });

/** Called with the name of an entry whose lstat failed. It may throw, and so fail the listing. */
type OnFailure = (name: string, error: unknown) => void;

/**
 * Stats each name, leaving out any that was deleted since the folder was read. `onSameDisk` gets each
 * subfolder on the same device.
 */
export async function examineAllNow(
  folder: Buffer,
  names: string[],
  onFailure: OnFailure,
  onSameDisk: (inner: Buffer) => void,
): Promise<Entry[]> {
  const entries: Entry[] = [];
  let device: number | undefined;
  for (const key of names) {
    const name = fromKey(key);
    const path = joinPath(folder, name);
    try {
      const stats = lstatSync(path, { throwIfNoEntry: false });
      if (stats) entries.push(toEntry(name, stats));
      if (!stats?.isDirectory()) continue;
      device ??= lstatSync(joinPath(folder, '.')).dev;
      if (stats.dev === device) onSameDisk(path);
    } catch (error) {
      onFailure(key, error);
    }
  }
  return entries;
}

export async function examineAll(folder: Buffer, names: string[], onFailure: OnFailure): Promise<Entry[]> {
  const entries = await mapLimited(names, STATS_AT_ONCE, async (key) => {
    const name = fromKey(key);
    const stats = await unlessMissing(lstat(uncheckedPath(joinPath(folder, name)))).catch((error) =>
      onFailure(key, error),
    );
    return stats ? toEntry(name, stats) : undefined;
  });
  return entries.filter((entry) => entry !== undefined);
}
