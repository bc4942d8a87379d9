import { abortable } from '../../../base/async';
import { nameOf } from '../../../base/byte-path';
import { reason } from '../../../base/errors';
import { formatMode } from '../../../base/file-mode';
import { printable } from '../../../base/text';
import { FileError, type Located, type Stats } from '../../../files/file-system';
import { chunksOf, gunzip, isGzip } from '../../../files/reading/chunks';
import { type ByteSource, MemorySource, sourceOf } from '../../../files/reading/source';
import { Unavailable } from '../../pane';
import { whileBusy } from '../busy';
import type { FilesServices } from '../services';
import { Pager } from './pager';
import { Viewer, type ViewerOptions } from './viewer';

/** A gzip file is unpacked into memory, so that no copy is left on a disk. */
const MAX_UNPACKED_BYTES = 256_000_000;

async function pagerFor(source: ByteSource, stats: Stats): Promise<Pager> {
  const pager = new Pager(source, stats);
  await pager.open();
  return pager;
}

/** Unpacks as much as possible. If that is not the whole file, `caveat` says why. */
async function unpack(
  file: Located,
  stats: Stats,
  signal: AbortSignal,
): Promise<{ pager: Pager; caveat?: string }> {
  const unpacked = new MemorySource(stats);
  const how = { name: printable(nameOf(file.path)), mostBytes: MAX_UNPACKED_BYTES };
  let caveat: string | undefined;
  try {
    await sourceOf(file).use(async (open) => {
      for await (const chunk of gunzip(chunksOf(open, signal), how)) {
        signal.throwIfAborted();
        unpacked.append(chunk);
      }
    });
  } catch (error) {
    if (!(error instanceof FileError)) throw error;
    caveat = `Only its start: ${reason(error.cause)}.`;
  }
  return { pager: await pagerFor(unpacked, await unpacked.stat()), caveat };
}

export async function view(deck: FilesServices, file: Located, options: ViewerOptions = {}): Promise<void> {
  const open = async (signal: AbortSignal): Promise<Viewer> => {
    const stats = await file.fs.stat(file.path);
    if (stats.kind !== 'file') throw new Unavailable('Only a regular file can be viewed.');
    const title = `${printable(nameOf(file.path))}  ${formatMode(stats.mode)}${file.fs.isRoot ? '  as root' : ''}`;
    const plain = await pagerFor(sourceOf(file), stats);
    if (!isGzip(plain.start)) return new Viewer(title, plain, options);
    const { pager, caveat } = await unpack(file, stats, signal);
    return new Viewer(`${title}  unpacked`, pager, { ...options, caveat });
  };
  await deck.askIn('files', await whileBusy(deck, 'Reading', (signal) => abortable(open(signal), signal)));
}
