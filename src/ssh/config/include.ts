import { readdirSync } from 'node:fs';
import { join, parse, sep } from 'node:path';
import { globMatcher, hasGlob, unescapeGlob } from '../../base/glob';
import { foldForPattern } from '../../system/local-paths';

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder).sort();
  } catch {
    return [];
  }
}

/**
 * Expands an absolute glob pattern to sorted paths. A pattern without wildcards is returned whether or not it
 * exists.
 */
export function expandInclude(pattern: string): string[] {
  const { root } = parse(pattern);
  let paths = [root];
  for (const part of pattern.slice(root.length).split(sep)) {
    const matches = hasGlob(part) ? globMatcher(foldForPattern(part)) : undefined;
    paths = paths.flatMap((folder) =>
      (matches ? namesIn(folder).filter((name) => matches(foldForPattern(name))) : [unescapeGlob(part)]).map(
        (name) => join(folder, name),
      ),
    );
  }
  return paths;
}
