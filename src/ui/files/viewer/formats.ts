// The viewer's formats (UTF-8, UTF-16 and hex): how each splits bytes into lines, and shows a line.
import { isContinuationByte } from '../../../base/text';
import { Needle } from '../../../files/needle';
import { decodeText } from '../../../storage/text-file';
import type { StyledText } from '../../widgets/line';
import { colouredLine } from './colours';

/** A longer line is shown in pieces, so that no step has to read far. */
export const MAX_LINE_BYTES = 4096;

export interface Format {
  readonly isText: boolean;
  /** The length of the first line in `bytes`. */
  firstLine(bytes: Buffer, width: number): number;
  /** The length of the last line in `bytes`. `end` is the offset in the file at which `bytes` ends. */
  lastLine(bytes: Buffer, end: number, width: number): number;
  line(bytes: Buffer, offset: number, width: number): StyledText;
  /**
   * The number of bytes up to and including the first line ending or, for `wholeLines`, the last. Both return
   * 0 if there is no line ending.
   */
  lineLength(bytes: Buffer): number;
  wholeLines(bytes: Buffer): number;
  countEnds(bytes: Buffer): number;
  needle(text: string): Needle;
}

const bytesPerRow = (width: number): number => (width >= 76 ? 16 : 8);

const ENDED_BY_ONE_BYTE: Pick<Format, 'lineLength' | 'wholeLines' | 'countEnds'> = {
  lineLength: (bytes) => bytes.indexOf(0x0a) + 1,
  wholeLines: (bytes) => bytes.lastIndexOf(0x0a) + 1,
  countEnds(bytes) {
    let count = 0;
    for (let at = bytes.indexOf(0x0a); at >= 0; at = bytes.indexOf(0x0a, at + 1)) count++;
    return count;
  },
};

const HEX: Format = {
  ...ENDED_BY_ONE_BYTE,
  isText: false,
  firstLine: (bytes, width) => Math.min(bytes.length, bytesPerRow(width)),
  lastLine: (_, end, width) => end % bytesPerRow(width) || bytesPerRow(width),
  line(line, offset, width) {
    const hex = line.toString('hex').replace(/../g, '$& ');
    const letters = line.toString('latin1').replace(/[^ -~]/g, '.');
    return [`${offset.toString(16).padStart(8, '0')} ${hex.padEnd(bytesPerRow(width) * 3)} ${letters}`];
  },
  needle: (text) => new Needle(text),
};

/** How many UTF-8 continuation bytes there are from `at` on. */
const continuing = (bytes: Buffer, at: number): number =>
  [0, 1, 2, 3].find((count) => !isContinuationByte(bytes[at + count])) ?? 0;

/** An invalid byte in otherwise good text is shown escaped. */
const UTF8: Format = {
  ...ENDED_BY_ONE_BYTE,
  isText: true,
  firstLine(bytes) {
    const most = Math.min(bytes.length, MAX_LINE_BYTES - 4);
    return (
      bytes.indexOf('\n') + 1 ||
      (bytes.length < MAX_LINE_BYTES ? bytes.length : most + continuing(bytes, most))
    );
  },
  lastLine(bytes) {
    // For an overlong line, take no more than `firstLine` would.
    const cut = bytes.at(-1) === 0x0a ? 0 : 4;
    const piece = bytes.length < MAX_LINE_BYTES ? 0 : cut + continuing(bytes, cut);
    return bytes.length - (bytes.subarray(0, -1).lastIndexOf('\n') + 1 || piece);
  },
  line: colouredLine,
  needle: (text) => new Needle(text),
};

function utf16(isBigEndian: boolean): Format {
  const ordered = (bytes: Buffer): Buffer =>
    isBigEndian ? Buffer.from(bytes.subarray(0, bytes.length & ~1)).swap16() : bytes;
  const decode = (bytes: Buffer): string => ordered(bytes).toString('utf16le');
  const ending = ordered(Buffer.from('\n', 'utf16le'));
  const lineLength = (bytes: Buffer): number => {
    let at = bytes.indexOf(ending);
    while (at % 2 === 1) at = bytes.indexOf(ending, at + 1);
    return at < 0 ? 0 : at + 2;
  };
  return {
    firstLine: (bytes) => lineLength(bytes) || bytes.length,
    lastLine(bytes, end) {
      const first = (end - bytes.length) % 2;
      return bytes.length - first - 2 * (decode(bytes.subarray(first, -1)).lastIndexOf('\n') + 1);
    },
    isText: true,
    line: (bytes) => colouredLine(Buffer.from(decode(bytes))),
    lineLength,
    wholeLines: (bytes) => 2 * (decode(bytes).lastIndexOf('\n') + 1),
    countEnds: (bytes) => decode(bytes).split('\n').length - 1,
    needle: (text) => new Needle(text, ordered(Buffer.from(text, 'utf16le'))),
  };
}

function textFormatOf(sample: Buffer): Format | undefined {
  try {
    const { text, encoding } = decodeText(sample);
    const controls = text.match(/[\0-\b\x0e-\x1a\x1c-\x1f]/g)?.length ?? 0;
    if (controls * 20 > text.length) return undefined;
    return encoding.startsWith('utf16') ? utf16(encoding === 'utf16be') : UTF8;
  } catch {
    return undefined;
  }
}

/** The default format for a file that starts with `sample`, and the other one that the user can switch to. */
export function formatsFor(sample: Buffer): [Format, Format] {
  const text = textFormatOf(sample);
  return text ? [text, HEX] : [HEX, UTF8];
}
