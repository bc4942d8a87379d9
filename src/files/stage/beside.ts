// Builds a file piece by piece under a hidden name, beside its target.
import { allEnded, Canceller, onAbort } from '../../base/async';
import { ignore } from '../../base/errors';
import { commit, discard } from '../commit/commit';
import { stagingMode } from '../decide/attributes';
import { asRefusal, FileError, unlessRefused } from '../file-system';
import { checksumOf } from '../look/compare';
import type { StartingPoint } from '../resume/checkpoint';
import type { Attempt } from './attempt';
import type { Destination, Filled } from './filling';
import { allowInPlace, createEmpty, mayLoseOwner, ownerNeedsInPlace } from './hidden-file';
import { isRightWhole, type Prefill, planPrefill, prefill } from './prefill';
import { oldFileOf, partialOf, type Staged } from './write';

const ONLY_IN_PLACE: Staged = { state: 'only in place' };
/** A copy that takes longer than this looks again at the mode of the file that it replaces. */
const RECHECK_MILLISECONDS = 1000;

export class Beside {
  private readonly startedAt = Date.now();

  constructor(private readonly attempt: Attempt) {}

  async begin(mayUseOld = true): Promise<Staged> {
    const { context, write } = this.attempt;
    const { target, policy } = context;
    const path = partialOf(context, write);
    const [plan, testsOwner] = await allEnded([
      planPrefill(context, write, mayUseOld),
      mayLoseOwner(context, write),
    ]);
    if (plan || testsOwner) {
      const made = await createEmpty(context, write).catch(asRefusal);
      if (made instanceof FileError) allowInPlace(context, write, made);
      else if (!testsOwner || !(await ownerNeedsInPlace(context, write, made)))
        return this.fillHidden({ path, stats: made, offset: 0 }, plan);
      await discard(target, path);
      return ONLY_IN_PLACE;
    }
    const options = { mode: stagingMode(policy, write.stats, oldFileOf(write)), scatter: this.isLarge };
    const open: Destination['open'] = (more) => target.open(path, { access: 'create', ...options, ...more });
    // What has the name is removed and never opened, since it could be a link. That must not wait with a handle held.
    for (let tries = 1; ; tries++) {
      const filled = await this.attempt.fill({ path, open, start: 0, length: 0 }).catch(asRefusal);
      if (!(filled instanceof FileError)) return this.checkHidden(path, filled, 0);
      if (this.attempt.filling?.stage !== 'target') throw filled;
      if (tries < 3) continue;
      allowInPlace(context, write, filled);
      return ONLY_IN_PLACE;
    }
  }

  async goOn(start: StartingPoint): Promise<Staged> {
    const { context, write } = this.attempt;
    const { path, stats } = start;
    // The source or the old file may have been made private since the partial file was made.
    const mode = stats.mode & stagingMode(context.policy, write.stats, oldFileOf(write));
    if (mode !== (stats.mode & 0o777))
      await commit(context.target, [{ kind: 'update', path, expected: stats, attributes: { mode } }]);
    return this.fillHidden(start, await planPrefill(context, write, true));
  }

  private async fillHidden(start: StartingPoint, plan: Prefill | undefined): Promise<Staged> {
    const { context, write, source } = this.attempt;
    // One machine works out the source's checksum while the other builds the copy, and works out that of the copy.
    const summing = new Canceller();
    const { signal } = summing;
    const stopListening = onAbort(context.signal, (cause) => summing.abort(cause));
    const sourceSum = plan?.isDelta ? checksumOf(source, write.stats.size, signal).catch(ignore) : undefined;
    write.hasOldParts ||= plan?.isDelta;
    try {
      const filled = await this.fillAround(start, plan);
      const isSumOfIt = filled.end === write.stats.size;
      return await this.checkHidden(start.path, filled, start.offset, isSumOfIt ? sourceSum : undefined);
    } finally {
      stopListening();
      summing.abort();
      await sourceSum;
    }
  }

  /** Sends what the target's own machine cannot fill in. */
  private async fillAround(start: StartingPoint, plan: Prefill | undefined): Promise<Filled> {
    const { context, write } = this.attempt;
    const { path, offset } = start;
    this.attempt.count(offset);
    const prefilling = plan && prefill(context, plan, path, offset, (end) => this.attempt.count(end));
    const prefilled = await prefilling?.catch((error: unknown) =>
      this.attempt.abandon(path, error, offset > 0),
    );
    const open: Destination['open'] = (more) =>
      context.target.open(path, { access: 'update', scatter: this.isLarge, ...more });
    // After a prefill that failed, there is no telling where it has written.
    const length = plan && prefilled?.length === 0 ? Number.POSITIVE_INFINITY : start.stats.size;
    const filled = await this.attempt.fill({ path, open, start: offset, length, prefilled }, offset > 0);
    // What the server copied by itself, it read before the source was opened.
    return plan?.isDelta === false ? { ...filled, before: write.stats } : filled;
  }

  private async checkHidden(
    path: Buffer,
    filled: Filled,
    start: number,
    sourceSum?: Promise<string | undefined>,
  ): Promise<Staged> {
    const { context, write, target, checkpoint } = this.attempt;
    try {
      if (!write.hasOldParts || (await isRightWhole(context, write, path, filled.end, sourceSum))) {
        const warning = await this.attempt.check(path, filled, start);
        if (oldFileOf(write) && Date.now() - this.startedAt > RECHECK_MILLISECONDS)
          await this.recheckOldMode();
        // A drop box says nothing of what it holds.
        const unseen = { ...write.stats, size: filled.end, mtime: 0, uid: undefined, gid: undefined };
        const stats = filled.written ?? (await target.fs.lstat(path).catch(unlessRefused)) ?? unseen;
        return { state: 'hidden', file: { path, stats }, checkpoint, warning };
      }
    } catch (error) {
      if (!(error instanceof FileError)) return this.attempt.abandon(path, error);
      await this.attempt.drop(path);
      throw error;
    }
    await this.attempt.drop(path);
    write.hasOldParts = false;
    return this.begin(false);
  }

  /** The old file may have been made private meanwhile. */
  private async recheckOldMode(): Promise<void> {
    const { write, target } = this.attempt;
    const old = oldFileOf(write);
    const now = await target.fs.lstat(target.path).catch(unlessRefused);
    if (old && now?.kind === 'file') write.existing = { state: 'present', stats: { ...old, mode: now.mode } };
  }

  private get isLarge(): boolean {
    return this.attempt.write.stats.size > this.attempt.context.sizes.checkpoint;
  }
}
