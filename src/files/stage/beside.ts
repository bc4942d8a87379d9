// Copies a file in pieces into a partial file beside its target. A commit later renames that into place.
import { allEnded } from '../../base/async';
import { commit, discard } from '../commit/commit';
import { stagingMode } from '../decide/attributes';
import { asRefusal, FileError, lengthOf, type OpenOptions, type Range, unlessRefused } from '../file-system';
import type { StartingPoint } from '../resume/checkpoint';
import type { CopyAttempt } from './attempt';
import type { CheckRest } from './delta/reuse';
import type { Filled, FillTarget } from './filling';
import { allowInPlace, createEmpty, mayLoseOwner, ownerNeedsInPlace } from './hidden-file';
import { mayPrefill, type Prefill, planPrefill, prefill } from './prefill';
import { oldFileOf, partialOf, type Staged } from './write';

const ONLY_IN_PLACE: Staged = { state: 'only in place' };
/**
 * A copy that takes longer than this checks the old file's mode again, since the new file will inherit it.
 */
const RECHECK_MILLISECONDS = 1000;

export class BesideWriter {
  private readonly startedAt = Date.now();

  constructor(private readonly attempt: CopyAttempt) {}

  async begin(): Promise<Staged> {
    const { context, write } = this.attempt;
    const { target, policy } = context;
    const path = partialOf(context, write);
    if (mayPrefill(context, write) || (await mayLoseOwner(context, write))) return this.beginEmpty(path);
    const options = { mode: stagingMode(policy, write.stats, oldFileOf(write)), ...this.sharing() };
    const open: FillTarget['open'] = (more) => target.open(path, { access: 'create', ...options, ...more });
    // The create is exclusive, so that an existing name, which could be a symlink, is never opened. After a
    // failed open, `Attempt.fill` releases its handles and removes whatever has the name, and this tries
    // again.
    for (let tries = 1; ; tries++) {
      const filled = await this.attempt.fill({ path, open, start: 0, length: 0 }).catch(asRefusal);
      if (!(filled instanceof FileError)) return this.checkHidden(path, filled, 0);
      if (this.attempt.filling?.stage !== 'target') throw filled;
      if (tries < 3) continue;
      allowInPlace(context, write, filled);
      return ONLY_IN_PLACE;
    }
  }

  /** Continues an interrupted copy in its partial file. */
  async resume(start: StartingPoint): Promise<Staged> {
    const { context, write } = this.attempt;
    const { path, stats } = start;
    // Tighten the partial file's mode if the source or the old file has been made more private since it was
    // created.
    const mode = stats.mode & stagingMode(context.policy, write.stats, oldFileOf(write));
    if (mode !== (stats.mode & 0o777))
      await commit(context.target, [{ kind: 'update', path, expected: stats, attributes: { mode } }]);
    return this.fillAround(start, await planPrefill(context, write));
  }

  /**
   * Creates the partial file empty first, for when it has to be prefilled or chown has to be tested on it.
   */
  private async beginEmpty(path: Buffer): Promise<Staged> {
    const { context, write } = this.attempt;
    const [made, plan] = await allEnded([
      createEmpty(context, write).catch(asRefusal),
      planPrefill(context, write),
    ]).catch((error: unknown) => this.attempt.abandon(path, error));
    if (made instanceof FileError) allowInPlace(context, write, made);
    else if (!(await ownerNeedsInPlace(context, write, made)))
      return this.fillAround({ path, stats: made, offset: 0 }, plan);
    await discard(context.target, path);
    return ONLY_IN_PLACE;
  }

  /** Prefills what the target's machine can copy by itself, and then sends the rest. */
  private async fillAround(start: StartingPoint, plan: Prefill | undefined): Promise<Staged> {
    const { attempt } = this;
    const { context, write } = attempt;
    const { path, offset } = start;
    attempt.count(offset);
    const prefilling = plan && prefill(context, write, plan, start, (end) => attempt.count(end));
    const abandon = (error: unknown): Promise<never> => attempt.abandon(path, error, offset > 0);
    const { ranges: prefilled = [], hasFailed, checkRest } = (await prefilling?.catch(abandon)) ?? {};
    const open: FillTarget['open'] = (more) =>
      context.target.open(path, { access: 'update', ...this.sharing(prefilled), ...more });
    const length = plan ? write.stats.size : start.stats.size;
    const holesFrom = hasFailed ? length : start.stats.size;
    const isOverwritten = plan !== undefined;
    const destination = { path, open, start: offset, length, holesFrom, prefilled, isOverwritten };
    const filled = await attempt.fill(destination, offset > 0);
    // The prefill read the source before `fill` opened it, so changes are detected from those earlier stats.
    const before = plan && prefilled.length > 0 ? plan.sourceWas : filled.before;
    return this.checkHidden(path, { ...filled, before }, offset, checkRest);
  }

  private async checkHidden(
    path: Buffer,
    filled: Filled,
    start: number,
    checkRest?: CheckRest,
  ): Promise<Staged> {
    const { write, target, checkpoint } = this.attempt;
    try {
      const warning = await this.attempt.check(path, filled, start, checkRest);
      if (oldFileOf(write) && Date.now() - this.startedAt > RECHECK_MILLISECONDS) await this.recheckOldMode();
      // An upload-only drop box refuses stat, so these made-up stats are the fallback.
      const unseen = { ...write.stats, size: filled.end, mtime: 0, uid: undefined, gid: undefined };
      const stats = filled.written ?? (await target.fs.lstat(path).catch(unlessRefused)) ?? unseen;
      return { state: 'hidden', file: { path, stats }, checkpoint, warning };
    } catch (error) {
      if (!(error instanceof FileError)) return this.attempt.abandon(path, error);
      await this.attempt.drop(path);
      throw error;
    }
  }

  /** Updates the recorded mode of the old file, which may have been made private during the copy. */
  private async recheckOldMode(): Promise<void> {
    const { write, target } = this.attempt;
    const old = oldFileOf(write);
    const now = await target.fs.lstat(target.path).catch(unlessRefused);
    if (old && now?.kind === 'file') write.existing = { state: 'present', stats: { ...old, mode: now.mode } };
  }

  /** Whether there is enough to send to use extra channels (`scatter`), and added connections (`spread`). */
  private sharing(prefilled: Range[] = []): Pick<OpenOptions, 'scatter' | 'spread'> {
    const { write, context } = this.attempt;
    const bytes = write.stats.size - lengthOf(prefilled);
    return { scatter: bytes > context.sizes.checkpoint, spread: bytes >= context.sizes.resumable };
  }
}
