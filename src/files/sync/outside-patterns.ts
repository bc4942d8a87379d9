// Notices exclude patterns that were written from outside the source folder.
import { fromKey, normalizePath } from '../../base/byte-path';
import { printable } from '../../base/text';
import { childOf, type Located, type Reader } from '../file-system';
import { lookAt } from '../look/look';
import { rulesOf } from './excludes';

/**
 * A warning about a pattern that starts with the path of the source folder, such as `site/.env` when the
 * source is `site`. A sync matches paths relative to that folder, so such a pattern would match nothing, and
 * the file that it was meant to exclude would be sent or deleted.
 */
export async function outsidePatternWarning(
  source: Located<Reader>,
  exclude: (string | Buffer)[] = [],
): Promise<string | undefined> {
  const patterns = rulesOf(exclude).map(({ pattern }) => pattern);
  const names = source.fs.paths.split(normalizePath(source.path));
  // For /home/me/site: site, me/site and home/me/site.
  const tails = names.map((_, index) => names.slice(index).join('/'));
  for (const folder of [...tails, '.']) {
    const starts = [`${folder}/`, `/${folder}/`, `./${folder}/`];
    const pattern = patterns.find((each) => starts.some((start) => each.startsWith(start) && each !== start));
    if (pattern === undefined) continue;
    // Do not warn if the source has a subfolder of its own name, as Python projects do. The pattern may mean
    // that subfolder.
    if (folder !== '.' && (await lookAt(source.fs, childOf(source, folder).path)).state !== 'absent')
      continue;
    const inside = pattern.slice(pattern.indexOf(`${folder}/`) + folder.length);
    const [typed, meant] = [pattern, inside].map((key) => printable(fromKey(key)));
    return `sync's patterns start inside the source folder, so in place of "${typed}" you may want "${meant}"`;
  }
  return undefined;
}
