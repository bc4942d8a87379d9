// Whole small files and batches of a listing on this machine: on Node's threads, and `Now`, with no wait between calls.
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
import { mapLimited } from '../base/async';
import { fromKey, joinPath } from '../base/byte-path';
import { unlessMissing } from '../base/errors';
import type { Attributes, Entry, Stats } from './file-system';
import { asTime, toStats } from './local-file';

/** A pipe may have taken a file's place since it was listed. */
const READ = constants.O_RDONLY | constants.O_NONBLOCK;
/** For each folder, of which many are listed at once. More would only wait for Node's four threads. */
const STATS_AT_ONCE = 16;

const SLAB_BYTES = 256 * 1024;

let slab = Buffer.alloc(0);
let slabUsed = 0;

/** Node's own pool is for less than 4 KiB, and a buffer of its own costs a file more than its reading does. */
function allocate(length: number): Buffer {
  if (length > SLAB_BYTES / 8) return Buffer.allocUnsafe(length);
  if (slabUsed + length > slab.length) [slab, slabUsed] = [Buffer.allocUnsafe(SLAB_BYTES), 0];
  slabUsed += length;
  return slab.subarray(slabUsed - length, slabUsed);
}

/** A read asks for one byte more than there should be, and the stat after it shows a write that overlapped it. */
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
  const file = await open(path, READ);
  try {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(stats.size + 1), { position: 0 });
    return unlessChanged(buffer, bytesRead, await file.stat(), stats);
  } finally {
    await file.close();
  }
}

export function createWholeNow(path: Buffer, data: Buffer, mode: number, last: Attributes = {}): Stats {
  const fd = openSync(path, 'wx', mode);
  try {
    for (let done = 0; done < data.length; ) done += writeSync(fd, data, done);
    if (last.mode !== undefined) fchmodSync(fd, last.mode);
    if (last.atime !== undefined && last.mtime !== undefined)
      futimesSync(fd, asTime(last.atime), asTime(last.mtime));
    return toStats(fstatSync(fd));
  } finally {
    closeSync(fd);
  }
}

export async function createWhole(
  path: Buffer,
  data: Buffer,
  mode: number,
  last: Attributes = {},
): Promise<Stats> {
  const file = await open(path, 'wx', mode);
  try {
    await file.writeFile(data);
    if (last.mode !== undefined) await file.chmod(last.mode);
    if (last.atime !== undefined && last.mtime !== undefined)
      await file.utimes(asTime(last.atime), asTime(last.mtime));
    return toStats(await file.stat());
  } finally {
    await file.close();
  }
}

const toEntry = (name: Buffer, stats: NodeStats): Entry => Object.assign(toStats(stats), { name });

/** A file that has gone since the folder was read is simply not there. */
export async function examineAllNow(
  folder: Buffer,
  names: string[],
  onSameDisk: (inner: Buffer) => void,
): Promise<Entry[]> {
  const entries: Entry[] = [];
  let device: number | undefined;
  for (const key of names) {
    const name = fromKey(key);
    const path = joinPath(folder, name);
    const stats = lstatSync(path, { throwIfNoEntry: false });
    if (stats) entries.push(toEntry(name, stats));
    if (!stats?.isDirectory()) continue;
    device ??= lstatSync(joinPath(folder, '.')).dev;
    if (stats.dev === device) onSameDisk(path);
  }
  return entries;
}

export async function examineAll(folder: Buffer, names: string[]): Promise<Entry[]> {
  const entries = await mapLimited(names.map(fromKey), STATS_AT_ONCE, async (name) => {
    const stats = await unlessMissing(lstat(joinPath(folder, name)));
    return stats && toEntry(name, stats);
  });
  return entries.filter((entry) => entry !== undefined);
}
