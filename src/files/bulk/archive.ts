// Small files as a tar archive in memory. The library's own streams cost four times as much for each file.
import { isAscii } from 'node:buffer';
import { Header } from 'tar/header';
import { Pax } from 'tar/pax';
import { fromKey } from '../../base/byte-path';
import type { FileToUnpack } from './bulk';

const BLOCK_BYTES = 512;
const NAME_BYTES = 100;

const padded = (length: number): number => Math.ceil(length / BLOCK_BYTES) * BLOCK_BYTES;

export interface Member {
  size: number;
  mode: number;
  mtime: number;
  data: Buffer;
}

/** A name that does not fit in a header goes in GNU's way, as bytes. In pax's way, BSD's tar would need a locale for it. */
export function writeArchive(files: FileToUnpack[]): Buffer {
  const members: { type: 'File' | 'NextFileHasLongPath'; path: string; data: Buffer; mode: number }[] = [];
  for (const { relative, data, mode } of files) {
    const path = `./${relative.toString('latin1')}`;
    const fits = path.length < NAME_BYTES && isAscii(relative);
    if (!fits)
      members.push({ type: 'NextFileHasLongPath', path: '././@LongLink', data: fromKey(`${path}\0`), mode });
    // A tar that does not know the long name must not make a file under any other.
    members.push({ type: 'File', path: fits ? path : '.', data, mode });
  }
  const archive = Buffer.alloc(
    members.reduce((sum, { data }) => sum + BLOCK_BYTES + padded(data.length), 2 * BLOCK_BYTES),
  );
  const header = new Header();
  let at = 0;
  for (const { type, path, data, mode } of members) {
    header.type = type;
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
