// --exclude and --exclude-from, which form one list in the order given.

import { fromKey, normalizePath, pathKey } from '../../base/byte-path';
import { Failure } from '../../base/errors';
import { printable } from '../../base/text';
import { childOf, type Located, type Reader } from '../../files/file-system';
import { lookAt } from '../../files/look/look';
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

/**
 * Warns of patterns that start with the path of a sync's source folder, such as `site/.env` when the source
 * is `site`. A sync matches paths relative to that folder, so such a pattern would match nothing, and the
 * file that it was meant to exclude would be sent or deleted.
 */
export async function warnOfOutsidePatterns(
  source: Located<Reader>,
  patterns: (string | Buffer)[] = [],
): Promise<void> {
  const keys = patterns.map((pattern) => pathKey(Buffer.from(pattern)).replace(/^[-+] /, ''));
  const names = source.fs.paths.split(normalizePath(source.path));
  // For /home/me/site: site, me/site and home/me/site.
  const tails = names.map((_, index) => names.slice(index).join('/'));
  for (const folder of [...tails, '.']) {
    const start = [`${folder}/`, `/${folder}/`, `./${folder}/`];
    const pattern = keys.find((key) => start.some((each) => key.startsWith(each) && key !== each));
    if (pattern === undefined) continue;
    // Do not warn if the source has a subfolder of its own name, as Python projects do. The pattern may mean
    // that subfolder.
    if (folder !== '.' && (await lookAt(source.fs, childOf(source, folder).path)).state !== 'absent')
      continue;
    const inside = pattern.slice(pattern.indexOf(`${folder}/`) + folder.length);
    const [typed, meant] = [pattern, inside].map((key) => printable(fromKey(key)));
    return say(
      `sync's patterns start inside the source folder, so in place of "${typed}" you may want "${meant}"`,
    );
  }
}
