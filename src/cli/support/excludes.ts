// --exclude and --exclude-from, which form one list in the order given.

import { fromKey, pathKey } from '../../base/byte-path';
import { Failure } from '../../base/errors';
import type { Located, Reader } from '../../files/file-system';
import { outsidePatternWarning } from '../../files/sync/outside-patterns';
import { readTextFile, readTextInput } from '../../storage/text-file';
import { argumentBytes } from '../../system/argument-bytes';
import { withSlashes } from '../../system/local-paths';
import { pathArgument } from '../../system/paths';
import { say } from './output';

/** A pattern, or a file of them. */
export type ExcludeFlag = string | { file: string };

const MAX_PATTERNS = 100_000;

/** As in rsync, empty lines and lines that start with `#` or `;` are skipped, and the file `-` is stdin. */
export function patternsInFile(file: string): Buffer[] {
  const read = file === '-' ? readTextInput() : readTextFile(file);
  if (!read) throw new Failure(`read ${file}: no such file or directory`);
  // File names need not be UTF-8, so a file that is not valid text is read as raw bytes.
  const encoding = read.bytes ? 'latin1' : 'utf8';
  const text = read.bytes ? read.bytes.toString('latin1').replace(/^\xef\xbb\xbf/, '') : read.text;
  const lines = text.split(/\r\n|\r|\n/).filter((line) => line !== '' && !/^[#;]/.test(line));
  if (lines.length > MAX_PATTERNS) throw new Failure(`read ${file}: it has over ${MAX_PATTERNS} patterns`);
  const padded = lines.find((line) => /[ \t]$/.test(line));
  if (padded) say(`${file}: "${padded}" ends with a space, so it matches only names that do`);
  return lines.map((line) => Buffer.from(line, encoding));
}

export const patternsOf = (flags: ExcludeFlag[] = []): Buffer[] =>
  flags
    .flatMap((flag) =>
      typeof flag === 'string' ? argumentBytes(flag) : patternsInFile(pathArgument(flag.file)),
    )
    .map((pattern) => fromKey(withSlashes(pathKey(pattern))));

/** The warning is printed even with -q, since a pattern that misses can send a secret. */
export async function warnOfOutsidePatterns(
  source: Located<Reader>,
  patterns?: (string | Buffer)[],
): Promise<void> {
  const warning = await outsidePatternWarning(source, patterns);
  if (warning) say(warning);
}
