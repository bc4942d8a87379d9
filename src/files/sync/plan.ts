// Plans a sync. The planner gets only `Reader`s, so a dry run cannot write. "Ours" is the source, and
// "theirs" the target.
import { mapLimited } from '../../base/async';
import { fromKey } from '../../base/byte-path';
import { plural } from '../../base/format';
import { zip } from '../../base/lists';
import { printable } from '../../base/text';
import { isNewer, keptMode } from '../decide/attributes';
import {
  asRefusal,
  childOf,
  FileError,
  type FileSystem,
  type Listed,
  type Located,
  type Reader,
  type Stats,
  shareModes,
} from '../file-system';
import { type Probe, SameFolderCheck } from '../look/same-folder';
import { Retrier } from '../retry';
import { lookForExactly } from './absence';
import { type CompareOptions, compareEntries, type Difference, isPlainlySame } from './compare-entries';
import { type Filter, filterFor, filterForTarget, sparingBackups } from './filter';
import { findOverlap, findSourceAmong, homesAmong, refuseOverlap, type SyncEnds } from './guards';
import { planRemovals, type Removal, spareIgnoreFiles, spareSshKeys } from './removals';
import { type FolderSubset, findSubsets } from './scope';
import { type Pairs, pairUp, type Survey, type SurveyOptions, survey } from './survey';

const RECENT_SECONDS = 2;
const MAX_NAMES_SHOWN = 5;

export interface SyncOptions {
  delete?: boolean;
  exclude?: (string | Buffer)[];
  checksum?: boolean;
  maxDelete?: number;
  gitignore?: boolean;
  /** Skip a target that is newer than its source. */
  update?: boolean;
  /** As in `FileOptions`. */
  backupDir?: Buffer;
  /** Keep syncing after the first run. Starting the `Watch` is up to the caller that runs the plan. */
  watch?: boolean;
}

/** Limits a sync to the paths that have changed since a full one, for a watch. */
export interface SyncScope {
  paths: string[];
  filter: Filter;
  /** The `recentTimes` of the earlier plans. */
  recentTimes: Map<string, number>;
  /**
   * True for a file that must be compared by content, because it may have changed even if its size and mtime
   * have not.
   */
  mayHaveChanged(relative: string): boolean;
}

/**
 * Two questions that can be answered for certain only by writing to the target. A dry run supplies read-only
 * guesses.
 */
export interface Probes {
  isSameFolder: Probe;
  takesModes(target: Listed): Promise<boolean>;
}

export interface PlanOptions {
  probes: Probes;
  signal: AbortSignal;
  onNotice(text: string): void;
  scope?: SyncScope;
}

export interface Copy {
  action: 'add' | 'update';
  /** The path relative to both the source and the target folder, in Latin-1 as from `pathKey`. */
  relative: string;
  entry: Stats;
  /**
   * The target's stats, set if its content is already right. Then only attributes are changed, and no data is
   * sent.
   */
  onlyAttributesOf?: Stats;
  /** The target is newer than the source that replaces it. */
  isTargetNewer?: boolean;
  /** A folder that will not be deleted has this name in the target, so the copy will fail. */
  isBlocked?: boolean;
}

export type SyncStep = Copy | Removal;

export interface SyncPlan<Fs extends Reader = FileSystem> {
  source: Located<Fs>;
  target: Located<Fs>;
  options: SyncOptions;
  filter: Filter;
  /**
   * The stats of the source folder itself, to be applied to the target folder. A target that is a home keeps
   * its own mode.
   */
  top: Stats;
  /** Whether the target folder has to be created, or given the attributes in `top`. */
  topDiffers: boolean;
  changesTopMode: boolean;
  steps: SyncStep[];
  /** Entries that differ only in mtime. They are fixed silently, and are not shown as steps. */
  retimed: Copy[];
  /** Partial files that interrupted copies have left in the target. */
  partials: Map<string, Stats>;
  /** Errors met while planning. If there are any, the plan deletes nothing, and the sync fails. */
  problems: FileError[];
  notices: string[];
  /** The source has no files, and the plan deletes some. The source may be a disk that is not mounted. */
  emptiesTarget: boolean;
  /**
   * The exact mtimes of source files that were written just before planning. A server keeps only whole
   * seconds, so without these a watch would miss a second write within the same second.
   */
  recentTimes: Map<string, number>;
  /**
   * What planning found at the target, so that the transfer need not look there again. Set only for a watch's
   * partial sync (`SyncScope`), since that starts before these facts can go stale.
   */
  seen?: FolderSubset;
}

/** Works out what would make the target folder a mirror of the source. */
export function makePlan<Fs extends Reader>(
  source: Located<Fs>,
  target: Located<Fs>,
  options: SyncOptions,
  planning: PlanOptions,
): Promise<SyncPlan<Fs>> {
  return new Planner(source, target, options, planning).plan().then((plan) => ({ ...plan, source, target }));
}

class Planner {
  private readonly problems: FileError[] = [];
  private readonly notices: string[] = [];
  private readonly retry: SurveyOptions['retry'];
  private readonly ends: SyncEnds;
  private readonly fixedModes: string[] = [];

  constructor(
    private readonly source: Located<Reader>,
    private readonly target: Located<Reader>,
    private readonly options: SyncOptions,
    private readonly planning: PlanOptions,
  ) {
    const { signal, onNotice, probes } = planning;
    this.retry = new Retrier({ source: source.fs, target: target.fs, signal, notice: onNotice }).run;
    this.ends = {
      source,
      target,
      sameFolder: new SameFolderCheck(source.fs, target.fs, probes.isSameFolder),
    };
  }

  async plan(): Promise<SyncPlan<Reader>> {
    const { source, target, options, problems, notices, retry, ends } = this;
    const { scope, signal } = this.planning;
    const startedAt = Date.now() / 1000;
    const ownFilter = scope?.filter ?? (await filterFor(source, options));
    const filter = await sparingBackups(ownFilter, target, options.backupDir);
    const how: SurveyOptions = { filter, retry, signal, onProblem: (error) => problems.push(error) };
    const parts = scope && (await findSubsets(source, target, scope.paths, retry));
    const surveying = survey(source, how, parts?.source);
    const [ours, theirs, overlap] = await Promise.all([
      surveying,
      this.surveyTarget(surveying, how, parts?.target),
      parts ? {} : retry(() => findOverlap(ends)).catch(asRefusal),
    ]);
    if (!ours.top) throw new FileError('find', source.fs.describe(source.path), 'no such file or directory');
    if (overlap instanceof FileError) throw overlap;
    refuseOverlap(ends, overlap, { isExcluded: filter.isExcluded, deletes: options.delete ?? false, ours });

    const { reserved } = filter;
    if (reserved && ours.leftOut.has(reserved) && !ownFilter.isExcluded(reserved, true)) {
      const where = source.fs.describe(childOf(source, reserved).path);
      problems.push(
        new FileError('copy', where, 'the backups go there', 'exclude it, or name another --backup-dir'),
      );
    }

    const pairs = await pairUp(ours, theirs, target, how);
    const removals = await this.planRemovals(ours, theirs, pairs, filter);
    const { copies, retimed } = await this.planCopies(ours, theirs, pairs, removals);
    const { top, difference } = await this.planTop(ours.top, theirs.top);
    const { fixedModes } = this;
    if (fixedModes.length > 0)
      notices.push(
        `leaving ${plural(fixedModes.length, 'mode')} unlike the source: the target refuses chmod of ${nameSome(fixedModes)}`,
      );
    const recentTimes = new Map<string, number>();
    for (const [relative, { kind, mtime }] of options.watch ? ours.entries : [])
      if (kind === 'file' && mtime > startedAt - RECENT_SECONDS) recentTimes.set(relative, mtime);
    return {
      source,
      target,
      options,
      filter,
      top,
      topDiffers: difference === undefined || difference === 'mode' || difference === 'time',
      changesTopMode: difference === 'mode',
      steps: [...removals, ...copies].sort(
        (a, b) => Number(a.relative > b.relative) - Number(a.relative < b.relative),
      ),
      retimed,
      partials: theirs.partials,
      problems,
      notices,
      emptiesTarget:
        removals.some(({ entry }) => entry.kind !== 'folder') &&
        [...ours.entries.values()].every(({ kind }) => kind === 'folder'),
      recentTimes,
      seen: parts?.target,
    };
  }

  /** Surveys the target. With git's rules this waits for the source's survey, which reads them. */
  private async surveyTarget(
    ofSource: Promise<Survey>,
    how: SurveyOptions,
    part: FolderSubset | undefined,
  ): Promise<Survey> {
    const { target, options } = this;
    if (!how.filter.git) return survey(target, how, part);
    const { entries } = await ofSource;
    const isInSource = (folder: string): boolean => !options.delete || folder === '' || entries.has(folder);
    return survey(target, { ...how, filter: await filterForTarget(how.filter, target, isInSource) }, part);
  }

  private async planRemovals(ours: Survey, theirs: Survey, pairs: Pairs, filter: Filter): Promise<Removal[]> {
    const { source, target, options, problems, notices, retry, ends } = this;
    const deletes = options.delete ?? false;
    const withoutDeleting = (): Removal[] => planRemovals(ours, theirs, pairs, false);
    let removals =
      deletes && problems.length === 0 ? planRemovals(ours, theirs, pairs, true) : withoutDeleting();
    if (source.fs.isRemote) {
      const extras = new Set(removals.filter(({ action }) => action === 'delete').map(({ under }) => under));
      const looks = await lookForExactly(
        source.fs,
        [...extras].map((under) => childOf(source, under).path),
        retry,
      );
      for (const seen of looks) if (seen.state === 'unknown') problems.push(seen.cause);
      if (looks.some(({ state }) => state === 'unknown')) removals = withoutDeleting();
    }
    if (filter.git) removals = spareIgnoreFiles(ours, theirs, removals);
    const toDelete = removals.map(({ relative }) => relative);
    const sourceInTarget = await retry(() => findSourceAmong(toDelete, ours, theirs, ends));
    refuseOverlap(ends, { sourceInTarget }, { isExcluded: filter.isExcluded, deletes, ours });
    removals = await retry(() => spareSshKeys(target, removals, notices));
    // As in rsync, an entry that a source replaces does not count towards --max-delete, though its contents
    // do.
    const count = removals.filter(({ givesName }) => !givesName).length;
    if (count > (options.maxDelete ?? Number.POSITIVE_INFINITY)) {
      const why = `that would delete ${plural(count, 'item')}, and --max-delete is ${options.maxDelete}`;
      problems.push(new FileError('sync', target.fs.describe(target.path), why, 'nothing is deleted'));
      return retry(() => spareSshKeys(target, withoutDeleting(), []));
    }
    if (deletes && problems.length > 0)
      notices.push('nothing is deleted, because the two folders could not be compared in full');
    return removals;
  }

  private async planCopies(
    ours: Survey,
    theirs: Survey,
    pairs: Pairs,
    removals: Removal[],
  ): Promise<{ copies: Copy[]; retimed: Copy[] }> {
    const { options } = this;
    const { scope } = this.planning;
    const freed = new Set(removals.flatMap(({ givesName, under }) => (givesName ? under : [])));
    const copies: Copy[] = [];
    const retimed: Copy[] = [];
    const doubtful: { relative: string; entry: Stats; other: Stats }[] = [];
    const newer: string[] = [];
    const hasModes = await shareModes(this.source.fs, this.target.fs);
    for (const [relative, listed] of ours.entries) {
      if (listed.kind === 'other' || pairs.clashing.has(relative)) continue;
      const other = theirs.entries.get(pairs.targetOf(relative) ?? '');
      const entry = !hasModes && other?.kind === listed.kind ? { ...listed, mode: other.mode } : listed;
      const isFile = entry.kind === 'file';
      if (other?.kind === 'folder' && entry.kind !== 'folder' && !freed.has(relative))
        copies.push({ action: 'add', relative, entry, isBlocked: true });
      else if (other?.kind !== entry.kind) copies.push({ action: 'add', relative, entry });
      else if (isFile && options.update && isNewer(other, entry)) newer.push(relative);
      else if (isFile && (scope?.recentTimes.get(relative) ?? entry.mtime) !== entry.mtime)
        copies.push({ action: 'update', relative, entry });
      else if (!isPlainlySame(entry, other, this.needsChecksum(relative)))
        doubtful.push({ relative, entry, other });
    }
    const differences = await mapLimited(doubtful, 256, ({ relative, entry, other }) =>
      this.compare(relative, entry, other),
    );
    for (const [{ relative, entry, other }, difference] of zip(doubtful, differences)) {
      const isTargetNewer = entry.kind === 'file' && isNewer(other, entry);
      if (difference === 'content') copies.push({ action: 'update', relative, entry, isTargetNewer });
      if (difference === 'content' && isTargetNewer) newer.push(relative);
      if (difference === 'mode') copies.push({ action: 'update', relative, entry, onlyAttributesOf: other });
      if (difference === 'time') retimed.push({ action: 'update', relative, entry, onlyAttributesOf: other });
    }
    if (newer.length > 0) this.notices.push(describeNewer(newer, options.update ?? false));
    return { copies, retimed };
  }

  /** Compares the two top folders. `difference` is undefined if the target folder does not exist yet. */
  private async planTop(
    ours: Stats,
    theirs: Stats | undefined,
  ): Promise<{ top: Stats; difference?: Difference }> {
    const { target, retry } = this;
    if (!theirs) return { top: ours };
    if (isPlainlySame(ours, theirs, false)) return { top: ours, difference: 'none' };
    // A home keeps its mode, because sshd refuses the keys in a home that others can write to.
    const isHome = theirs.mode !== ours.mode && (await retry(() => homesAmong(target, ['']))).length > 0;
    const keepsMode = isHome || !(await shareModes(this.source.fs, target.fs));
    const top = keepsMode ? { ...ours, mode: theirs.mode } : ours;
    const difference = await this.compare('', top, theirs);
    const before = keptMode(theirs).toString(8);
    const after = keptMode(top).toString(8);
    if (difference === 'mode')
      this.notices.push(
        `${target.fs.describe(target.path)} itself gets the source's mode, ${after}, in the place of ${before}`,
      );
    return { top, difference };
  }

  private needsChecksum(relative: string): boolean {
    return !!(this.options.checksum || this.planning.scope?.mayHaveChanged(relative));
  }

  private async compare(relative: string, stats: Stats, other: Stats): Promise<Difference> {
    const { probes, signal } = this.planning;
    const ours = { ...childOf(this.source, relative), stats };
    const theirs = { ...childOf(this.target, relative), stats: other };
    const how: CompareOptions = {
      byChecksum: this.needsChecksum(relative),
      mayChange: probes.takesModes,
      // If our uid is 0, no file counts as another account's. A server's uid is guessed from the owner of the
      // home folder, so it is also 0 in a chroot, whose top folder belongs to root.
      isForeign: async ({ fs }) =>
        ![0, undefined, other.uid].includes((await fs.user()).uid) && other.uid !== undefined,
      signal,
    };
    const difference = await this.retry(
      () => compareEntries(ours, theirs, how),
      () => `compare ${theirs.fs.describe(theirs.path)}`,
    );
    if (difference === 'fixed mode') this.fixedModes.push(relative || '.');
    return difference;
  }
}

function nameSome(relatives: string[]): string {
  const shown = relatives
    .toSorted()
    .slice(0, MAX_NAMES_SHOWN)
    .map((relative) => printable(fromKey(relative)));
  const more = relatives.length > shown.length ? ` and ${relatives.length - shown.length} more` : '';
  return `${shown.join(', ')}${more}`;
}

function describeNewer(relatives: string[], areKept: boolean): string {
  const what = `${plural(relatives.length, 'file')} newer than the source: ${nameSome(relatives)}`;
  return areKept ? `keeping ${what}` : `replacing ${what}; --update would keep such files`;
}
