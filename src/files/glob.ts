// Expands globs and completes paths, by listing the folders of a `FileSystem`. Each name is matched by
// base/glob.ts.
import { isUtf8 } from 'node:buffer';
import { mapLimited } from '../base/async';
import { fromKey, isPlainName, joinPath } from '../base/byte-path';
import { ignore } from '../base/errors';
import { globMatcher, hasGlob, unescapeGlob } from '../base/glob';
import { foldForPattern, withSlashes } from '../system/local-paths';
import {
  asRefusal,
  FileError,
  type FileSystem,
  isDenied,
  isMissing,
  listAll,
  unlessRefused,
} from './file-system';
import { lookThrough, lookUp } from './look/look';

const MAX_MATCHES = 1_000_000;

class TooManyMatches extends FileError {}

type Find = (folder: Buffer) => Promise<Buffer[]>;

/**
 * Runs `find`, which matches one component of a pattern, in each folder that the earlier components matched.
 */
async function matchesIn(fs: FileSystem, folders: Buffer[], find: Find): Promise<Buffer[]> {
  const found = await mapLimited(folders, 64, (folder) =>
    find(folder).catch(async (error: unknown) => {
      if (error instanceof TooManyMatches) throw error;
      const refusal = asRefusal(error);
      // As in a shell, a folder that is missing or unreadable is skipped.
      if (isMissing(refusal) || isDenied(refusal)) return [];
      // Some servers give a generic failure for listing a file, so fail only if this really is a folder.
      if ((await fs.stat(folder).catch(unlessRefused))?.kind === 'folder') throw error;
      return [];
    }),
  );
  return found.flat();
}

/**
 * Makes a `Find` that lists each folder and keeps the matching names. `MAX_MATCHES` counts across all its
 * folders.
 */
function byListing(fs: FileSystem, pattern: string, matches: (name: Buffer) => boolean): Find {
  let count = 0;
  return async (folder) => {
    const names: Buffer[] = [];
    const consider = (name: Buffer): void => {
      if (!isPlainName(name) || !matches(name)) return;
      count++;
      if (count > MAX_MATCHES)
        throw new TooManyMatches('expand', pattern, `it matches over ${MAX_MATCHES} paths`);
      names.push(name);
    };
    // An entry whose lstat failed is matched like any other. If it matches, the error comes when it is used.
    for await (const batch of fs.list(folder, (name) => consider(fromKey(name))))
      for (const { name } of batch) consider(name);
    return names.sort(Buffer.compare).map((name) => joinPath(folder, name));
  };
}

/** The paths that a pattern matches, sorted. It is expanded here from listings, never by a remote shell. */
export async function expandGlob(fs: FileSystem, bytes: Buffer, from?: Buffer): Promise<Buffer[]> {
  // `?` matches one character if the pattern is valid UTF-8, and otherwise one byte.
  const encoding = isUtf8(bytes) ? 'utf8' : 'latin1';
  const pattern = bytes.toString(encoding);
  const literal = (text: string): Buffer => Buffer.from(unescapeGlob(text), encoding);
  const parts = pattern.split('/');
  const first = parts.findIndex(hasGlob);
  if (first < 0) return [await fs.resolve(literal(pattern), from)];
  const finder = (part: string): Find => {
    if (part === '')
      return async (folder) => ((await lookThrough(fs, folder))?.kind === 'folder' ? [folder] : []);
    if (hasGlob(part)) {
      const fold = (text: string): string => (fs.isRemote ? text : foldForPattern(text));
      const matches = globMatcher(fold(part));
      return byListing(fs, pattern, (name) => matches(fold(name.toString(encoding))));
    }
    return async (folder) => {
      const path = joinPath(folder, literal(part));
      return (await lookUp(fs, path)) ? [path] : [];
    };
  };
  let paths = [await fs.resolve(literal([...parts.slice(0, first), ''].join('/')), from)];
  for (const part of parts.slice(first)) paths = await matchesIn(fs, paths, finder(part));
  return paths;
}

/** The completions of a partly typed path, sorted. Folders end in a slash. */
export async function completePath(
  fs: FileSystem,
  typed: string,
  from: Buffer | undefined,
  foldersOnly = false,
): Promise<string[]> {
  const cut = (fs.isRemote ? typed : withSlashes(typed)).lastIndexOf('/') + 1;
  const folder = typed.slice(0, cut);
  const start = typed.slice(cut);
  const path = await fs.resolve(folder, from);
  // An entry that cannot be examined is simply not offered.
  const fitting = (await listAll(fs, path, ignore)).filter(({ name }) => {
    const text = name.toString();
    return isPlainName(name) && text.startsWith(start) && (start !== '' || !text.startsWith('.'));
  });
  const completions = await mapLimited(fitting, 64, async ({ name, kind }) => {
    const reached = kind === 'link' ? (await fs.stat(joinPath(path, name)).catch(unlessRefused))?.kind : kind;
    if (reached === 'folder') return [`${folder}${name}/`];
    return foldersOnly ? [] : [`${folder}${name}`];
  });
  return completions.flat().sort();
}
