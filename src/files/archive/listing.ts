// Lists the first entries of an archive for a preview, reading as little of it as possible.
import { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { extract } from 'tar-stream';
import { fromRandomAccessReader, type Options, RandomAccessReader, type ZipFile } from 'yauzl';
import { ignore } from '../../base/errors';
import { readFully, type Source } from '../pump';
import { chunksOf, gunzip } from '../reading/chunks';

/** The most to read of a tar. It has no index, so entries that come after a large file are not listed. */
const MAX_TAR_BYTES = { read: 1024 * 1024, unpacked: 32 * 1024 * 1024 };
const ZIP_BLOCK_BYTES = 64 * 1024;

export interface ArchiveListing {
  entries: { name: string; size: number; isFolder: boolean }[];
  isWhole: boolean;
}

export async function listTar(
  file: Source,
  isPacked: boolean,
  most: number,
  signal: AbortSignal,
): Promise<ArchiveListing> {
  const entries: ArchiveListing['entries'] = [];
  async function* start(): AsyncGenerator<Buffer> {
    let bytes = 0;
    for await (const chunk of chunksOf(file, signal)) {
      yield chunk;
      bytes += chunk.length;
      if (bytes > MAX_TAR_BYTES.read) throw new Error('that is enough');
    }
  }
  const input = Readable.from(
    isPacked ? gunzip(start(), { name: 'the archive', mostBytes: MAX_TAR_BYTES.unpacked }) : start(),
    { highWaterMark: 1 },
  );
  const tar = extract();
  input.on('error', (error) => tar.destroy(error)).pipe(tar);
  try {
    for await (const entry of tar) {
      if (entries.length === most) return { entries, isWhole: false };
      const { name, size = 0, type } = entry.header;
      entries.push({ name, size, isFolder: type === 'directory' });
      // Skip the entry's data. An error here can be ignored, since the loop over `tar` throws it too.
      entry.on('error', ignore).resume();
    }
    return { entries, isWhole: true };
  } catch (error) {
    if (entries.length === 0) throw error;
    return { entries, isWhole: false };
  } finally {
    input.destroy();
  }
}

/**
 * Reads ahead in blocks. yauzl reads a few bytes for each entry, which would otherwise cost a round trip
 * each.
 */
class BlockReader extends RandomAccessReader {
  private kept: { start: number; bytes: Buffer } = { start: 0, bytes: Buffer.alloc(0) };

  constructor(private readonly file: Source) {
    super();
  }

  override _readStreamForRange(start: number, end: number): Readable {
    return Readable.from(this.range(start, end));
  }

  private async *range(start: number, end: number): AsyncGenerator<Buffer> {
    if (start < this.kept.start || end > this.kept.start + this.kept.bytes.length) {
      const slices = await readFully(this.file, start, Math.max(ZIP_BLOCK_BYTES, end - start));
      this.kept = { start, bytes: Buffer.concat(slices) };
    }
    yield this.kept.bytes.subarray(start - this.kept.start, end - this.kept.start);
  }
}

export async function listZip(file: Source, size: number, most: number): Promise<ArchiveListing> {
  const open = promisify<RandomAccessReader, number, Options, ZipFile>(fromRandomAccessReader);
  // Names are left undecoded, because yauzl would otherwise refuse an archive with a name such as `../x`.
  const zip = await open(new BlockReader(file), size, { lazyEntries: true, decodeStrings: false });
  const entries: ArchiveListing['entries'] = [];
  return new Promise((resolve, reject) => {
    zip.on('error', reject).on('end', () => resolve({ entries, isWhole: true }));
    zip.on('entry', ({ fileName, uncompressedSize }) => {
      if (entries.length === most) return resolve({ entries, isWhole: false });
      const name = String(fileName);
      entries.push({ name, size: uncompressedSize, isFolder: name.endsWith('/') });
      zip.readEntry();
    });
    zip.readEntry();
  });
}
