// Schedules a watch's syncs: which paths are due, and when. It has no timers, and the caller passes in the
// time.

import { ancestorsOf } from '../paths';
import { outermost } from '../sync/scope';

/**
 * The debounce for changes, in milliseconds. Saving a file causes several events, so wait for `quiet`, but at
 * most `most`.
 */
const SETTLE = { quiet: 15, most: 500 };
/**
 * The longer debounce for deletions. `rm -r` deletes a folder's files before the folder, so wait until it is
 * surely over.
 */
const BEFORE_DELETING = { quiet: 1000, most: 30_000 };
const FIRST_RETRY_MILLISECONDS = 300;
const MAX_RETRY_MILLISECONDS = 60_000;
/** More paths than this are quicker to compare as a whole tree. */
const MAX_PATHS = 2000;

/** Whether a path is one of `paths`, or is inside one. */
export const isWithin = (path: string, paths: Set<string>): boolean =>
  paths.has('') || paths.has(path) || ancestorsOf(path).some((folder) => paths.has(folder));

/** One sync of a watch. */
export interface Round {
  /** The empty path is the whole folder. */
  paths: string[];
  mayDelete: boolean;
  /** How many rounds in a row have failed on these paths. */
  failures: number;
}

/**
 * A debounced set of paths. It is due once none has been added for `quiet` milliseconds, or `most` after the
 * first.
 */
class DebouncedPaths {
  private paths = new Set<string>();
  private first = 0;
  private last = 0;

  constructor(private readonly waits: { quiet: number; most: number }) {}

  get dueAt(): number {
    const { quiet, most } = this.waits;
    return this.paths.size === 0 ? Number.POSITIVE_INFINITY : Math.min(this.last + quiet, this.first + most);
  }

  add(path: string, now: number): void {
    if (this.paths.size === 0) this.first = now;
    this.last = now;
    if (isWithin(path, this.paths)) return;
    this.paths.add(path);
    if (this.paths.size > MAX_PATHS) this.paths = new Set(['']);
  }

  take(): string[] {
    const paths = outermost(this.paths);
    this.paths = new Set();
    return paths;
  }
}

export class WatchSchedule {
  private readonly changed = new DebouncedPaths(SETTLE);
  private readonly gone = new DebouncedPaths(BEFORE_DELETING);
  /** Failed paths are retried separately, with backoff, so that they delay neither saves nor deletions. */
  private retry: { round: Round; at: number } | undefined;

  get dueAt(): number {
    return Math.min(this.changed.dueAt, this.deletionDueAt, this.retry?.at ?? Number.POSITIVE_INFINITY);
  }

  noteChange(path: string, now: number): void {
    this.changed.add(path, now);
  }

  noteGone(path: string, now: number): void {
    this.gone.add(path, now);
  }

  noteFailure({ paths, mayDelete, failures }: Round, now: number): void {
    const all = outermost([...paths, ...(this.retry?.round.paths ?? [])]);
    const wait = Math.min(FIRST_RETRY_MILLISECONDS * 4 ** failures, MAX_RETRY_MILLISECONDS);
    const round = { paths: all.length > MAX_PATHS ? [''] : all, mayDelete, failures: failures + 1 };
    this.retry = { round, at: Math.min(now + wait, this.retry?.at ?? Number.POSITIVE_INFINITY) };
  }

  /** Removes and returns the round that is due, or undefined if none is. */
  take(now: number): Round | undefined {
    if (this.changed.dueAt <= now && this.gone.dueAt + BEFORE_DELETING.most > now)
      return { paths: this.changed.take(), mayDelete: false, failures: 0 };
    if (this.deletionDueAt <= now) return { paths: this.gone.take(), mayDelete: true, failures: 0 };
    const { retry } = this;
    if (!retry || retry.at > now) return undefined;
    this.retry = undefined;
    const isQuiet = !Number.isFinite(Math.min(this.changed.dueAt, this.gone.dueAt));
    return { ...retry.round, mayDelete: retry.round.mayDelete && isQuiet };
  }

  /** Deletions are put off while changes are pending, since those may be part of the same `rm -r`. */
  private get deletionDueAt(): number {
    const { dueAt } = this.gone;
    return Number.isFinite(this.changed.dueAt) ? dueAt + BEFORE_DELETING.most : dueAt;
  }
}
