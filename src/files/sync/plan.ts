import { mapLimited } from '../../base/async';
import { ignore } from '../../base/errors';
import { plural } from '../../base/format';
import { Retrier } from '../copy/retry';
import { asRefusal, childOf, type Entry, FileError, type Located, type Stats } from '../file-system';
import { keptMode } from '../gate/attributes';
import { EarlyLookUps } from '../gate/early-look-ups';
import { SameFileCheck } from '../gate/same-file';
import { tagOf } from '../partial-name';
import { compareEntries, type Difference, isPlainlySame } from './compare-entries';
import { type Filter, filterFor, filterForTarget } from './filter';
import { type Ends, findOverlap, findSourceAmong, homesAmong, refuseOverlap } from './guards';
import { planRemovals, type Removal, spareKeys, spareRules } from './removals';
import { findParts } from './scope';
import { pairUp, type Survey, type SurveyOptions, survey } from './survey';

const RECENT_SECONDS = 2;
/** The tag of the markers that planning makes. Any sync removes one that a kill has left. */
export const PLANNING_TAG = tagOf('planning');

export interface SyncOptions {
  delete?: boolean;
  exclude?: (string | Buffer)[];
  checksum?: boolean;
  maxDelete?: number;
  gitignore?: boolean;
  /** Go on after the first run. It is for whoever runs the plan to see to. */
  watch?: boolean;
}

/** Holds a sync to what has changed since one that was planned in full. */
export interface Scope {
  paths: string[];
  filter: Filter;
  /** The `recentTimes` of the plans so far. */
  recentTimes: Map<string, number>;
  /** True for a file that may have changed, even if its size and time have not. */
  isDoubted(relative: string): boolean;
}

export interface Copy {
  action: 'add' | 'update';
  /** From the two folders, as `pathKey` gives it. */
  relative: string;
  entry: Entry;
  /** Set if the content is right already, to what the target has. Then nothing is sent. */
  onlyAttributesOf?: Stats;
}

export type SyncStep = Copy | Removal;

export interface SyncPlan {
  source: Located;
  target: Located;
  options: SyncOptions;
  filter: Filter;
  /** The source folder's own attributes. The target gets them, but a home keeps its mode. */
  top: Stats;
  /** Whether the target folder has yet to be made, or to be given those attributes. */
  topDiffers: boolean;
  changesTopMode: boolean;
  steps: SyncStep[];
  /** Copies that are right but for their times. These are set without a word. */
  retimed: Copy[];
  /** What killed copies have left in the target. */
  partials: Map<string, Entry>;
  /** If there are any, the plan deletes nothing, and the sync fails. */
  problems: FileError[];
  notices: string[];
  /** The source holds no file, and the plan deletes some: it may be a disk that is not mounted. */
  emptiesTarget: boolean;
  /** The exact times of source files that were written just now. A server's whole seconds could hide their next change. */
  recentTimes: Map<string, number>;
  /** Set on a plan for a scope, which is run at once: what was seen of the target. */
  lookUps?: EarlyLookUps;
}

/** Works out what would make the target folder a mirror of the source. It changes nothing. */
export async function planSync(
  source: Located,
  target: Located,
  options: SyncOptions,
  signal: AbortSignal,
  onNotice: (text: string) => void = ignore,
  scope?: Scope,
): Promise<SyncPlan> {
  const problems: FileError[] = [];
  const recently = Date.now() / 1000 - RECENT_SECONDS;
  const filter = scope?.filter ?? (await filterFor(source, options));
  const { isExcluded } = filter;
  const retry = new Retrier({ source: source.fs, target: target.fs, signal, notice: onNotice }).run;
  const how: SurveyOptions = { filter, retry, signal, onProblem: (error) => problems.push(error) };
  const ends: Ends = { source, target, sameFile: new SameFileCheck(source.fs, target.fs, PLANNING_TAG) };
  const lookUps = new EarlyLookUps();
  const parts = scope && (await findParts([source, target], scope.paths, lookUps, how));
  const surveying = survey(source, how, parts?.[0]);
  const surveyTarget = async (): Promise<Survey> => {
    if (!filter.git) return survey(target, how, parts?.[1]);
    const { entries } = await surveying;
    const isInSource = (folder: string): boolean => !options.delete || folder === '' || entries.has(folder);
    return survey(target, { ...how, filter: await filterForTarget(filter, target, isInSource) }, parts?.[1]);
  };
  const [ours, theirs, overlap] = await Promise.all([
    surveying,
    surveyTarget(),
    parts ? {} : retry(() => findOverlap(ends)).catch(asRefusal),
  ]);
  if (!ours.top) throw new FileError('find', source.fs.describe(source.path), 'no such file or directory');
  if (overlap instanceof FileError) throw overlap;
  const rules = { isExcluded, deletes: options.delete ?? false, ours };
  refuseOverlap(ends, overlap, rules);

  const pairs = await pairUp(ours, theirs, target, how);
  const notices: string[] = [];
  let removals = planRemovals(ours, theirs, pairs, rules.deletes && problems.length === 0);
  if (filter.git) removals = spareRules(ours, theirs, removals);
  const doomed = removals.map(({ relative }) => relative);
  refuseOverlap(
    ends,
    { sourceInTarget: await retry(() => findSourceAmong(doomed, ours, theirs, ends)) },
    rules,
  );
  removals = await retry(() => spareKeys(target, removals, notices));
  // As in rsync, a thing that gives its name to a source does not count, though what is within it does.
  const count = removals.filter(({ givesName }) => !givesName).length;
  if (count > (options.maxDelete ?? Number.POSITIVE_INFINITY)) {
    const why = `that would delete ${plural(count, 'item')}, and --max-delete is ${options.maxDelete}`;
    problems.push(new FileError('sync', target.fs.describe(target.path), why, 'nothing is deleted'));
    removals = await retry(() => spareKeys(target, planRemovals(ours, theirs, pairs, false), []));
  } else if (rules.deletes && problems.length > 0) {
    notices.push('nothing is deleted, because the two folders could not be compared in full');
  }

  const retimed: Copy[] = [];
  const fixedModes = new Set<string>();
  const needsChecksum = (relative: string): boolean => !!(options.checksum || scope?.isDoubted(relative));
  const differenceAt = (relative: string, stats: Stats, other: Stats): Promise<Difference> =>
    retry(() =>
      compareEntries(
        { ...childOf(source, relative), stats },
        { ...childOf(target, relative), stats: other },
        needsChecksum(relative),
        signal,
        () => fixedModes.add(relative),
      ),
    );
  const copies: Copy[] = [];
  const doubtful: [relative: string, entry: Entry, other: Entry][] = [];
  const recentTimes = new Map<string, number>();
  for (const [relative, entry] of ours.entries) {
    const other = theirs.entries.get(pairs.targetOf.get(relative) ?? '');
    const isFile = entry.kind === 'file';
    if (isFile && options.watch && entry.mtime > recently) recentTimes.set(relative, entry.mtime);
    if (entry.kind === 'other' || pairs.clashing.has(relative)) continue;
    if (other?.kind !== entry.kind) copies.push({ action: 'add', relative, entry });
    else if (isFile && (scope?.recentTimes.get(relative) ?? entry.mtime) !== entry.mtime)
      copies.push({ action: 'update', relative, entry });
    else if (!isPlainlySame(entry, other, needsChecksum(relative))) doubtful.push([relative, entry, other]);
  }
  await mapLimited(doubtful, 64, async ([relative, entry, other]) => {
    const difference = await differenceAt(relative, entry, other);
    if (difference === 'content') copies.push({ action: 'update', relative, entry });
    else if (difference !== 'none')
      (difference === 'time' ? retimed : copies).push({
        action: 'update',
        relative,
        entry,
        onlyAttributesOf: other,
      });
  });
  const steps = [...removals, ...copies].sort(
    (a, b) => Number(a.relative > b.relative) - Number(a.relative < b.relative),
  );
  // sshd refuses the keys in a home that others can write to.
  const mayBeHome = theirs.top && theirs.top.mode !== ours.top.mode;
  const isHome = mayBeHome && (await retry(() => homesAmong(target, ['']))).length > 0;
  const top = isHome ? { ...ours.top, mode: theirs.top?.mode ?? ours.top.mode } : ours.top;
  const topDifference = theirs.top && (await differenceAt('', top, theirs.top));
  if (theirs.top && topDifference === 'mode') {
    const [before, after] = [theirs.top, top].map((stats) => keptMode(stats).toString(8));
    notices.push(
      `${target.fs.describe(target.path)} itself gets the source's mode, ${after}, in the place of ${before}`,
    );
  }
  if (fixedModes.size > 0)
    notices.push(`leaving ${plural(fixedModes.size, 'mode')} unlike the source: the target refuses chmod`);
  return {
    ...{ source, target, options, filter, top, steps, retimed, problems, notices, recentTimes },
    lookUps: parts && lookUps,
    topDiffers: topDifference !== 'none',
    changesTopMode: topDifference === 'mode',
    partials: theirs.partials,
    emptiesTarget:
      [...ours.entries.values()].every(({ kind }) => kind === 'folder') &&
      removals.some(({ entry }) => entry.kind !== 'folder'),
  };
}
