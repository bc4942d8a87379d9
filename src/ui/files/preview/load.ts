// Reads the start of a file, a folder or an archive, with as few reads as will fill the preview.
import { isPlainName } from '../../../base/byte-path';
import { formatSize, plural } from '../../../base/format';
import { printable } from '../../../base/text';
import { formatOf } from '../../../files/archive/archive';
import type { Entry, Located } from '../../../files/file-system';
import { gunzip, isGzip } from '../../../files/reading/chunks';
import { readAt, sourceOf } from '../../../files/reading/source';
import { dim, filling, type Row, styled } from '../../widgets/line';
import { styleOfEntry } from '../kinds';
import type { PreviewContent } from '../model';
import { formatsFor } from '../viewer/formats';

const BYTES_PER_ROW = 256;
const MAX_FOLDER_ENTRIES = 500;
/** At this width a hex dump has eight bytes in a row, which fits half of any window. */
const HEX_COLUMNS = 40;

const nameRow = (entry: Pick<Entry, 'kind' | 'mode' | 'name' | 'size'>): Row => [
  filling(
    [styled(styleOfEntry(entry), printable(entry.name).replace(/\/?$/, entry.kind === 'folder' ? '/' : ''))],
    'middle',
  ),
  dim(entry.kind === 'file' ? ` ${formatSize(entry.size)}` : ''),
];

async function ofFolder({ fs, path }: Located, height: number): Promise<PreviewContent> {
  const entries: Entry[] = [];
  let isWhole = true;
  for await (const batch of fs.list(path, () => undefined)) {
    for (const entry of batch) if (isPlainName(entry.name)) entries.push(entry);
    isWhole = entries.length < MAX_FOLDER_ENTRIES;
    if (!isWhole) break;
  }
  const rank = ({ kind, name }: Entry): number => (name[0] === 0x2e ? 2 : 0) + (kind === 'folder' ? 0 : 1);
  const sorted = entries
    .slice(0, MAX_FOLDER_ENTRIES)
    .sort((a, b) => rank(a) - rank(b) || a.name.compare(b.name));
  return {
    rows: entries.length > 0 ? sorted.slice(0, height).map(nameRow) : [[dim('The folder is empty.')]],
    note: isWhole ? plural(entries.length, 'item') : `some of over ${MAX_FOLDER_ENTRIES} items`,
  };
}

async function ofArchive(
  at: Located,
  format: string,
  size: number,
  height: number,
  signal: AbortSignal,
): Promise<PreviewContent> {
  const { listTar, listZip } = await import('../../../files/archive/listing');
  const { entries, isWhole } = await sourceOf(at).use((file) =>
    format === 'zip' ? listZip(file, size, height) : listTar(file, format === 'gz', height, signal),
  );
  return {
    rows: entries.map(({ name, size, isFolder }) =>
      nameRow({ name: Buffer.from(name), size, kind: isFolder ? 'folder' : 'file', mode: 0 }),
    ),
    note: `${isWhole ? '' : 'the first '}${plural(entries.length, 'entry', 'entries')}`,
  };
}

async function unpackedStart(packed: Buffer, name: string): Promise<Buffer> {
  for await (const chunk of gunzip([packed], { name, mostBytes: Number.POSITIVE_INFINITY, isPartial: true }))
    return chunk;
  return Buffer.alloc(0);
}

async function ofFile(at: Located, size: number, height: number): Promise<PreviewContent> {
  const name = at.fs.paths.name(at.path);
  const start = await readAt(sourceOf(at), 0, height * BYTES_PER_ROW);
  const bytes = isGzip(start) ? await unpackedStart(start, at.fs.describe(at.path)) : start;
  if (bytes.length === 0) return { rows: [[dim('The file is empty.')]], note: '' };
  const [format] = formatsFor(bytes);
  const lines = [];
  for (let offset = 0; offset < bytes.length && lines.length < height; ) {
    const line = bytes.subarray(offset, offset + format.firstLine(bytes.subarray(offset), HEX_COLUMNS));
    lines.push(format.line(line.subarray(0, 2 * BYTES_PER_ROW), offset, HEX_COLUMNS));
    offset += line.length;
  }
  const note = `${formatSize(size)}${isGzip(start) ? ', shown unpacked' : ''}`;
  if (!format.isText) return { rows: lines, note };
  return { rows: (await import('./syntax')).coloured(lines, name.replace(/\.gz$/, '')), note };
}

export async function loadPreview(at: Located, height: number, signal: AbortSignal): Promise<PreviewContent> {
  const { kind, size } = await at.fs.stat(at.path);
  signal.throwIfAborted();
  if (kind === 'folder') return ofFolder(at, height);
  if (kind !== 'file') return { rows: [[dim('A device, pipe or socket.')]], note: '' };
  const format = formatOf(at.fs.paths.name(at.path));
  const isListable = format === 'zip' || format === 'tar' || format === 'gz';
  return isListable ? ofArchive(at, format, size, height, signal) : ofFile(at, size, height);
}
