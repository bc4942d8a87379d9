// Works out the target path of each source that the user named. Those sources are the "roots" of a transfer.
import { allEnded, mapLimited } from '../../base/async';
import { isPlainName, pathKey } from '../../base/byte-path';
import type { Context } from '../context';
import {
  asRefusal,
  FileError,
  isMissing,
  listAll,
  type Reader,
  retryOnce,
  type Stats,
  unlessRefused,
} from '../file-system';
import { lookThrough, lookUp, realPathOf } from '../look/look';
import { ABSENT, type Look, lookOf } from '../look/results';
import { parsePartialName } from '../partial-name';
import { firstState, type Item } from './item';

/** How many already copied files are checked, in order to recognise the folder of an earlier run. */
const MAX_FILES_COMPARED = 64;

export interface Operands {
  /** Absolute paths. */
  sources: Buffer[];
  target: Buffer;
  /**
   * Whether the sources go `inside` the target, or the one source is copied `as` it. By default, inside if it
   * is a folder.
   */
  placing?: 'inside' | 'as';
  recursive: boolean;
  /** A server chose the sources' names, by a glob or a listing, so they are not trusted. */
  listed?: boolean;
}

export async function findRoots(
  context: Context,
  operands: Operands,
  fail: (error: unknown) => void,
): Promise<Item[]> {
  const { source, target, retry } = context;
  const waitingTo = (): string => `examine ${target.describe(operands.target)} and the sources`;
  // These requests run in parallel, so that they share one round trip.
  const [inside, sources, realTarget, realParent, seen] = await allEnded([
    retry(() => goesInside(context, operands), waitingTo),
    mapLimited(operands.sources, 256, (path) =>
      retry(() => examine(context, operands, path), waitingTo).catch(fail),
    ),
    retry(() => realPathOf(target, operands.target)),
    retry(() => realPathOf(target, target.paths.parent(operands.target))),
    retry(() => lookAhead(context, operands)),
    retry(() => target.canRename()),
  ]);
  const { paths } = target;
  const confinedTo = operands.listed && source.isRemote ? operands.target : undefined;
  const roots = operands.sources.map(async (from, index): Promise<Item | undefined> => {
    const stats = sources[index];
    if (!stats) return undefined;
    const isFolder = stats.kind === 'folder';
    // Fail for a folder if the target could not be examined. Guessing that the target does not exist could
    // put the folder's contents straight into an existing folder.
    if (inside instanceof FileError && isFolder) throw inside;
    const goesAs =
      inside !== true || (isFolder && (await retry(() => adoptOwnFolder(context, from, operands.target))));
    if (!goesAs && /made|planned/.test(context.journal?.recall('to', from)?.[1] ?? ''))
      context.notice(
        `copying into ${target.describe(operands.target)}: it is not the copy that was begun earlier`,
      );
    const name = source.paths.name(from);
    if (!goesAs && isPlainName(name) && !paths.isPlainName(name))
      throw new FileError(
        'write',
        target.describe(paths.join(operands.target, name)),
        'that name is not allowed there',
      );
    // As with cp, `folder/.` stands for what is in the folder.
    const place =
      goesAs || !isPlainName(name)
        ? { to: operands.target, realFolder: realParent, realPath: realTarget }
        : { to: paths.join(operands.target, name), realFolder: realTarget };
    const state = firstState(seen.get(pathKey(place.to)));
    return { ...place, from, stats, confinedTo, takesFreeName: isFolder && inside === false, state };
  });
  return (await Promise.all(roots.map((root) => root.catch(fail)))).filter((root) => root !== undefined);
}

/**
 * A single source goes either to the target or to a name inside it. Looking at both now saves a round trip
 * later.
 */
async function lookAhead({ source, target }: Context, operands: Operands): Promise<Map<string, Look>> {
  const [only, ...others] = operands.sources;
  const seen = new Map<string, Look>();
  if (!only || others.length > 0 || !target.isRemote || !target.hasRealFiles) return seen;
  const lookOnce = async (path: Buffer): Promise<void> => {
    const found = await target.lstat(path).catch(asRefusal);
    if (!(found instanceof FileError)) seen.set(pathKey(path), lookOf(found));
    else if (isMissing(found)) seen.set(pathKey(path), ABSENT);
  };
  await allEnded(
    [operands.target, target.paths.join(operands.target, source.paths.name(only))].map(lookOnce),
  );
  return seen;
}

/**
 * Whether the sources go inside the target. Returns the error if the target cannot be examined and nothing
 * else decides it.
 */
async function goesInside({ target }: Context, operands: Operands): Promise<boolean | FileError> {
  if (operands.placing) return operands.placing === 'inside';
  const mustBeFolder = operands.sources.length > 1 || target.paths.endsWithSeparator(operands.target);
  const found = await lookThrough(target, operands.target).catch(asRefusal);
  // An upload-only drop box, and the root of a Windows server, refuse stat.
  if (found instanceof FileError)
    return mustBeFolder || operands.target.equals(await target.resolve('')) || found;
  if (found?.kind === 'folder') return true;
  if (mustBeFolder)
    throw new FileError('copy into', target.describe(operands.target), 'there is no such folder');
  return false;
}

/**
 * The stats of a named source, or undefined if an earlier run has moved it already. A symlink is followed,
 * unless it is being moved. A dangling one is an error, except if the name came from a listing: then it is
 * copied as a symlink, as it would be inside a folder.
 */
async function examine(context: Context, operands: Operands, path: Buffer): Promise<Stats | undefined> {
  const { source, policy, journal } = context;
  if (journal?.recall('moved', path) && !(await lookUp(source, path))) return undefined;
  let stats = await retryOnce(() => source[policy.move ? 'lstat' : 'stat'](path)).catch(asRefusal);
  if (stats instanceof FileError) {
    if (!operands.listed || policy.skipLinks || !(await leadsNowhere(source, path))) throw stats;
    stats = await source.lstat(path);
  }
  if (stats.kind === 'folder' && !operands.recursive)
    throw new FileError('copy', source.describe(path), 'it is a folder; add -r');
  if (stats.kind === 'other') throw new FileError('copy', source.describe(path), 'it is not a regular file');
  return stats;
}

/** True only if that is known. A path that leads into a dead mount or a closed folder may lead to a file. */
async function leadsNowhere(fs: Reader, path: Buffer): Promise<boolean> {
  const reached = await lookThrough(fs, path).catch(asRefusal);
  return reached === undefined || (reached instanceof FileError && reached.code === 'ELOOP');
}

/**
 * Like `isOwnFolder`, but also records the folder as made if the earlier run was killed before it could. A
 * folder that is only recorded as planned is recognised by being empty, which it soon will not be.
 */
async function adoptOwnFolder(context: Context, from: Buffer, folder: Buffer): Promise<boolean> {
  const isOwn = await isOwnFolder(context, from, folder);
  if (isOwn && context.journal?.recall('to', from)?.[1] === 'planned')
    await noteFolderMade(context, from, folder);
  return isOwn;
}

/** Records that this job made `folder` as the copy of `from`, so that `isOwnFolder` can recognise it later. */
export async function noteFolderMade(
  { target, journal }: Context,
  from: Buffer,
  folder: Buffer,
): Promise<void> {
  const stats = target.isRemote ? undefined : await retryOnce(() => target.stat(folder)).catch(unlessRefused);
  journal?.note('to', from, pathKey(folder), 'made', stats?.createdAt);
}

/**
 * Whether the target is the copy that an unfinished run began, and not an existing folder to copy into. The
 * journal alone is not proof: someone else may have created the folder since, or it may now be on another
 * disk.
 */
async function isOwnFolder(context: Context, from: Buffer, folder: Buffer): Promise<boolean> {
  const { source, target, journal, tag } = context;
  const [noted, state, createdAt] = journal?.recall('to', from) ?? [];
  if (!journal || noted !== pathKey(folder) || state === 'failed') return false;
  if (createdAt && createdAt === (await target.stat(folder)).createdAt) return true;

  const arrived = journal.paths('done').filter((path) => source.paths.relative(from, path) !== undefined);
  const witnesses = await mapLimited(arrived.slice(-MAX_FILES_COMPARED), MAX_FILES_COMPARED, async (path) => {
    const copy = target.paths.join(folder, source.paths.relative(from, path) ?? '');
    const stats = await lookUp(target, copy).catch(unlessRefused);
    return stats && journal.isUntouched(path, stats);
  });
  if (witnesses.includes(true)) return true;
  const names = (await listAll(target, folder)).map(({ name }) => pathKey(name));
  const tags = names.flatMap((name) => parsePartialName(name)?.tag ?? []);
  if (tags.some((found) => journal.mayOwn(found, tag))) return true;
  if (state === 'planned') return names.length === 0;
  // With no other evidence, accept the folder only if the journal says that this job made it, at least one
  // copied file is still there (if any were copied), and every name in it is also in the source.
  if (state !== 'made' || createdAt || (arrived.length > 0 && !witnesses.includes(false))) return false;
  const expected = new Set((await listAll(source, from)).map(({ name }) => pathKey(name)));
  return names.every((name) => expected.has(name));
}
