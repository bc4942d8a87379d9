// Small files as a tar archive in memory. The library's own streams cost four times as much for each file.
import { Header } from 'tar/header';
import { Pax } from 'tar/pax';
import type { FileToUnpack } from './bulk';

const BLOCK_BYTES = 512;

const padded = (length: number): number => Math.ceil(length / BLOCK_BYTES) * BLOCK_BYTES;

export interface Member {
  size: number;
  mode: number;
  mtime: number;
  data: Buffer;
}

/** The names must be UTF-8. */
export function writeArchive(files: FileToUnpack[]): Buffer {
  const members = files.map(({ relative, data, mode }) => {
    const path = `./${relative.toString()}`;
    const isPlain = relative.length < 97 && path.length === relative.length + 2;
    return { path, longName: isPlain ? undefined : new Pax({ path }).encode(), data, mode };
  });
  const length = members.reduce(
    (sum, { longName, data }) => sum + (longName?.length ?? 0) + BLOCK_BYTES + padded(data.length),
    2 * BLOCK_BYTES,
  );
  const archive = Buffer.alloc(length);
  let at = 0;
  const header = new Header({ type: 'File' });
  for (const { path, longName, data, mode } of members) {
    at += longName?.copy(archive, at) ?? 0;
    header.path = path;
    header.mode = mode;
    header.size = data.length;
    header.encode(archive, at);
    archive.set(data, at + BLOCK_BYTES);
    at += BLOCK_BYTES + padded(data.length);
  }
  return archive;
}

/** The regular files, by name. Undefined if anything about the archive is amiss. */
export function readArchive(archive: Buffer): Map<string, Member> | undefined {
  const members = new Map<string, Member>();
  let longName: string | undefined;
  try {
    for (let at = 0; at + BLOCK_BYTES <= archive.length && archive.length % BLOCK_BYTES === 0; ) {
      const { nullBlock, cksumValid, type, path = '', size = 0, mode = 0, mtime } = new Header(archive, at);
      if (nullBlock) return members;
      if (!cksumValid) return undefined;
      const data = archive.subarray(at + BLOCK_BYTES, at + BLOCK_BYTES + size);
      at += BLOCK_BYTES + padded(size);
      if (type === 'ExtendedHeader') longName = Pax.parse(data.toString()).path;
      else if (type === 'NextFileHasLongPath') longName = data.toString().replace(/\0.*/s, '');
      else if (type !== 'NextFileHasLongLinkpath') {
        if (type === 'File' || type === 'OldFile')
          members.set((longName ?? path).replace(/^\.\//, ''), {
            size,
            mode,
            mtime: Number(mtime) / 1000,
            data,
          });
        longName = undefined;
      }
    }
  } catch {
    // A number in a header makes no sense.
  }
  return undefined;
}
