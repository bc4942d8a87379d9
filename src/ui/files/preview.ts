import { abortable } from '../../base/async';
import { nameOf } from '../../base/byte-path';
import { formatMode } from '../../base/file-mode';
import { formatSize } from '../../base/format';
import { printable, printableLines } from '../../base/text';
import { withFile } from '../../files/copy/compare';
import { readFully } from '../../files/copy/pump';
import type { Located } from '../../files/file-system';
import { decodeText } from '../../storage/text-file';
import { Sheet } from '../dialogs/sheet';
import { type DeckServices, Unavailable } from '../pane';
import { dim, type Line, paragraph } from '../widgets/line';
import { whileBusy } from './operations';

const PREVIEW_BYTES = 256 * 1024;

function hexLines(bytes: Buffer, width: number): Line[] {
  const perRow = width >= 74 ? 16 : 8;
  return Array.from({ length: Math.ceil(bytes.length / perRow) }, (_, row) => {
    const slice = bytes.subarray(row * perRow, (row + 1) * perRow);
    const hex = slice
      .toString('hex')
      .replace(/../g, '$& ')
      .padEnd(perRow * 3);
    return [
      dim((row * perRow).toString(16).padStart(8, '0')),
      ` ${hex} `,
      dim(slice.toString('latin1').replace(/[^ -~]/g, '.')),
    ];
  });
}

/** Gives undefined for what is not text. A stray byte in otherwise good text is spelled out. */
function asText(bytes: Buffer): string[] | undefined {
  try {
    const { text, encoding } = decodeText(bytes);
    const controls = text.match(/[\0-\b\x0e-\x1a\x1c-\x1f]/g)?.length ?? 0;
    return controls * 20 > text.length ? undefined : printableLines(encoding === 'latin1' ? bytes : text);
  } catch {
    return undefined;
  }
}

export async function preview(deck: DeckServices, file: Located): Promise<void> {
  const stats = await file.fs.stat(file.path);
  if (stats.kind !== 'file') throw new Unavailable('Only a regular file can be previewed.');
  const read = withFile(file, (open) => readFully(open, 0, PREVIEW_BYTES));
  const bytes = Buffer.concat(await whileBusy(deck, 'Reading', (signal) => abortable(read, signal)));
  const text = asText(bytes);
  const part = bytes.length < stats.size ? `, the first ${formatSize(bytes.length)}` : '';
  const layOut = (width: number): Line[] => {
    if (bytes.length === 0) return [[dim('The file is empty.')]];
    return text ? text.flatMap((line) => paragraph(line, width)) : hexLines(bytes, width);
  };
  await deck.askIn(
    'files',
    new Sheet(
      `${printable(nameOf(file.path))}  ${formatMode(stats.mode)}  ${formatSize(stats.size)}${part}`,
      layOut,
      { width: 160 },
    ),
  );
}
