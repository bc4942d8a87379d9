// Where each source that the user named is to go.
import { mapLimited } from '../../base/async';
import { fromKey, isInside, isPlainName, joinPath, nameOf, pathKey } from '../../base/byte-path';
import { asRefusal, FileError, listAll, type Stats, unlessRefused } from '../file-system';
import { isMissing, lookThrough, lookUp, retryOnce } from '../gate/look-up';
import { parsePartialName } from '../partial-name';
import type { CopyContext, Found } from './context';

/** How many of the files that had arrived are looked for, to recognise their folder. */
const MAX_FILES_COMPARED = 64;

export interface Operands {
  /** Absolute. */
  sources: Buffer[];
  target: Buffer;
  /** Whether sources go `inside` the target or the one source goes `as` it. By default, inside if it is a folder. */
  placing?: 'inside' | 'as';
  recursive: boolean;
  /** A server chose the sources' names, by a glob or a listing, so they are not trusted. */
  listed?: boolean;
}

export async function findRoots(
  context: CopyContext,
  operands: Operands,
  fail: (error: unknown) => void,
): Promise<Found[]> {
  const { source, target, retry } = context;
  lookAhead(context, operands);
  const [inside, sources] = await Promise.all([
    retry(() => goesInside(context, operands)),
    mapLimited(operands.sources, 256, (path) => retry(() => examine(context, operands, path)).catch(fail)),
    // Asked now, so that it shares a round trip with the rest.
    retry(() => target.canRename()),
  ]);
  const confinedTo = operands.listed && source.isRemote ? operands.target : undefined;
  const roots = operands.sources.map(async (from, index): Promise<Found | undefined> => {
    const stats = sources[index];
    if (!stats) return undefined;
    const isFolder = stats.kind === 'folder';
    // Guessing wrongly would spill a folder's contents into another folder.
    if (inside instanceof FileError && isFolder) throw inside;
    const goesAs =
      inside !== true || (isFolder && (await retry(() => isOwnFolder(context, from, operands.target))));
    const name = nameOf(from);
    if (!goesAs && /made|planned/.test(context.journal?.recall('to', from)?.[1] ?? ''))
      context.notice(
        `copying into ${target.describe(operands.target)}: it is not the copy that was begun earlier`,
      );
    // As with cp, `folder/.` stands for what is in the folder.
    const to = goesAs || !isPlainName(name) ? operands.target : joinPath(operands.target, name);
    return { from, to, stats, confinedTo, takesFreeName: isFolder && inside === false };
  });
  return (await Promise.all(roots.map((root) => root.catch(fail)))).filter((root) => root !== undefined);
}

/** One source goes to one of two paths. Looking at both now saves a round trip later. */
function lookAhead({ target, earlyLookUps }: CopyContext, { sources, ...operands }: Operands): void {
  const [only] = sources;
  if (!only || sources.length > 1 || !target.isRemote || !target.isOrdinary) return;
  for (const path of [operands.target, joinPath(operands.target, nameOf(only))])
    earlyLookUps.look(target, path);
}

/** Gives the refusal where the target will not say what it is. */
async function goesInside({ target }: CopyContext, operands: Operands): Promise<boolean | FileError> {
  if (operands.placing) return operands.placing === 'inside';
  const mustBeFolder = operands.sources.length > 1 || pathKey(operands.target).endsWith('/');
  const found = await lookThrough(target, operands.target).catch(asRefusal);
  // A drop box, and the root of a Windows server, cannot be examined.
  if (found instanceof FileError)
    return mustBeFolder || operands.target.equals(await target.resolve('')) || found;
  if (found?.kind === 'folder') return true;
  if (mustBeFolder)
    throw new FileError('copy into', target.describe(operands.target), 'there is no such folder');
  return false;
}

/**
 * A link that is named as a source is followed, unless it is being moved. One that leads nowhere is an
 * error, except where it came from a listing: then it is copied as a link, as it would be within a folder.
 * Undefined means that an earlier run has moved it.
 */
async function examine(context: CopyContext, operands: Operands, path: Buffer): Promise<Stats | undefined> {
  const { source, options, journal } = context;
  if (journal?.recall('moved', path) && !(await lookUp(source, path))) return undefined;
  let stats = await retryOnce(() => source[options.move ? 'lstat' : 'stat'](path)).catch(asRefusal);
  if (stats instanceof FileError) {
    if (!operands.listed || options.skipLinks) throw stats;
    const link = await source.lstat(path);
    if (link.kind !== 'link' && !isMissing(stats)) throw stats;
    stats = link;
  }
  if (stats.kind === 'folder' && !operands.recursive)
    throw new FileError('copy', source.describe(path), 'it is a folder; add -r');
  if (stats.kind === 'other') throw new FileError('copy', source.describe(path), 'it is not a regular file');
  return stats;
}

/**
 * Whether the target is the copy that an unfinished run began, and not a folder to copy into. The journal's
 * word is not enough: the folder may have been made by someone else since, or be on another disk.
 */
async function isOwnFolder(context: CopyContext, from: Buffer, folder: Buffer): Promise<boolean> {
  const { source, target, journal, tag } = context;
  const [noted, state, createdAt] = journal?.recall('to', from) ?? [];
  if (!journal || noted !== pathKey(folder) || state === 'failed') return false;
  if (createdAt && createdAt === (await target.stat(folder)).createdAt) return true;

  const arrived = journal.paths('done').filter((path) => isInside(path, from));
  const witnesses = await mapLimited(arrived.slice(-MAX_FILES_COMPARED), MAX_FILES_COMPARED, async (path) => {
    const relative = pathKey(path.subarray(from.length)).replace(/^\//, '');
    const stats = await lookUp(target, joinPath(folder, fromKey(relative))).catch(unlessRefused);
    return stats && journal.isUntouched(path, stats);
  });
  if (witnesses.includes(true)) return true;
  const names = (await listAll(target, folder)).map(({ name }) => pathKey(name));
  const tags = names.flatMap((name) => parsePartialName(name)?.tag ?? []);
  if (journal.isFromFirstRelease ? tags.length > 0 : tags.includes(tag)) return true;
  if (state === 'planned') return names.length === 0;
  // With nothing to know it by, it must hold no file that the source lacks, and must not have lost all that had arrived.
  if (state !== 'made' || createdAt || (arrived.length > 0 && !witnesses.includes(false))) return false;
  const expected = new Set((await listAll(source, from)).map(({ name }) => pathKey(name)));
  return names.every((name) => expected.has(name));
}
