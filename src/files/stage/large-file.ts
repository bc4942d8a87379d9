// One file's bytes, piece by piece, between any two file systems: from the start or resumed, hidden or in place.
import { allEnded, Canceller, onAbort } from '../../base/async';
import { ignore, LinkError, reason } from '../../base/errors';
import { commit, commitOrFail, discard } from '../commit/commit';
import { checkRoom, extend, openEmptied, openToFinish } from '../commit/in-place';
import { type Context, checking } from '../context';
import { attributesOfCopy, finalAttributes, stagingMode } from '../decide/attributes';
import {
  type Attributes,
  asRefusal,
  FileError,
  isOutOfRoom,
  type Located,
  type Stats,
  unlessRefused,
} from '../file-system';
import { checksumOf, isUnchanged, looksAlike, sameChecksum, sameStart } from '../look/compare';
import { Checkpoint, type StartingPoint } from '../resume/checkpoint';
import { type Destination, type Filled, Filling } from './filling';
import { allowInPlace, createEmpty, mayLoseOwner, ownerNeedsInPlace } from './hidden-file';
import { isRightWhole, type Prefill, planPrefill, prefill } from './prefill';
import { oldFileOf, partialOf, type Staged, type Write } from './write';

const ONLY_IN_PLACE: Staged = { state: 'only in place' };
/** A copy that takes longer than this looks again at the mode of the file that it replaces. */
const RECHECK_MILLISECONDS = 1000;

const differ = (a: Stats | undefined, b: Stats | undefined): boolean => !!a && !!b && !isUnchanged(a, b);

/** `clearTheWay` is called before the first byte is written under the real name. */
export function stageInPieces(
  context: Context,
  write: Write,
  clearTheWay: () => Promise<void>,
): Promise<Staged> {
  return context.copies.run(() => new FileCopy(context, write, clearTheWay).run());
}

/** A new one is made for each try after a lost link. */
class FileCopy {
  private readonly source: Located;
  private readonly target: Located;
  private readonly checkpoint: Checkpoint;
  private readonly startedAt = Date.now();
  private filling: Filling | undefined;
  /** How much of this file the progress counts as done. */
  private counted = 0;

  constructor(
    private readonly context: Context,
    private readonly write: Write,
    private readonly clearTheWay: () => Promise<void>,
  ) {
    this.source = { fs: context.source, path: write.from };
    this.target = { fs: context.target, path: write.to };
    this.checkpoint = new Checkpoint(context, write);
  }

  async run(): Promise<Staged> {
    const { context, write } = this;
    context.signal.throwIfAborted();
    try {
      const start =
        write.how === 'append' ? await this.endOfExisting() : await this.checkpoint.startingPoint();
      if (start === 'complete') return await this.acceptAsItIs();
      const resumed = start && (await this.resume(start));
      return resumed ?? (await (write.how === 'beside' ? this.beginBeside() : this.beginInPlace()));
    } catch (error) {
      if (write.how !== 'stream' || !this.filling?.hasWritten || !(error instanceof LinkError)) throw error;
      const advice = 'a pipe or device cannot be resumed, so what it got is incomplete';
      throw new FileError('write', context.target.describe(write.to), error, advice);
    } finally {
      // From here on it counts as a whole, or not at all.
      this.count(0);
    }
  }

  private async acceptAsItIs(): Promise<Staged> {
    this.context.progress.bytesResumed += this.write.stats.size;
    const stats = await this.target.fs.stat(this.target.path);
    this.checkpoint.remove();
    return { state: 'arrived', stats };
  }

  private async endOfExisting(): Promise<StartingPoint | undefined> {
    const { context, source, target, write } = this;
    const old = oldFileOf(write);
    if (!old || old.size === 0) return undefined;
    const refuse = (why: string): Error => new FileError('resume', target.fs.describe(target.path), why);
    if (old.size > write.stats.size) throw refuse('it is larger than its source');
    if (!(await checking(context, sameStart(source, target, old.size, context.signal))))
      throw refuse('it does not match the start of its source');
    return { path: target.path, stats: old, offset: old.size, mayBeSource: old.size === write.stats.size };
  }

  /** Undefined if the copy has to start over. */
  private async resume(start: StartingPoint): Promise<Staged | undefined> {
    const { context, write, source, target } = this;
    const isInPlace = start.path.equals(target.path);
    context.progress.bytesResumed += start.offset;
    const hasChanged = write.how !== 'append' && differ(write.stats, await source.fs.stat(source.path));
    const going = (): Promise<Staged> => (isInPlace ? this.goOnInPlace(start) : this.goOnBeside(start));
    const outcome = hasChanged ? 'the source has changed' : await going().catch(asRefusal);
    if (typeof outcome === 'object' && !(outcome instanceof FileError)) return outcome;
    // Some servers take no write at an offset. They refuse the first, and a full disk would refuse a new file too.
    const isFinal = write.how === 'append' || this.filling?.hasSourceFailed || this.counted > start.offset;
    if (outcome instanceof FileError && (isFinal || (await this.isFull(outcome)))) throw outcome;
    context.progress.bytesResumed -= start.offset;
    context.notice(`starting ${target.fs.describe(target.path)} over: ${reason(outcome)}`);
    if (!isInPlace) await discard(target.fs, start.path);
    this.checkpoint.remove();
    return undefined;
  }

  private async isFull(error: FileError): Promise<boolean> {
    const { fs, path } = this.target;
    const room = await fs.freeSpace(fs.paths.parent(path)).catch(unlessRefused);
    return isOutOfRoom(error) || (room !== undefined && room < this.write.stats.size - this.counted);
  }

  private async beginBeside(mayUseOld = true): Promise<Staged> {
    const { context, write } = this;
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
      const filled = await this.fill({ path, open, start: 0, length: 0 }).catch(asRefusal);
      if (!(filled instanceof FileError)) return this.checkHidden(path, filled, 0);
      if (this.filling?.stage !== 'target') throw filled;
      if (tries < 3) continue;
      allowInPlace(context, write, filled);
      return ONLY_IN_PLACE;
    }
  }

  private async goOnBeside(start: StartingPoint): Promise<Staged> {
    const { context, write } = this;
    const { path, stats } = start;
    // The source or the old file may have been made private since the partial file was made.
    const mode = stats.mode & stagingMode(context.policy, write.stats, oldFileOf(write));
    if (mode !== (stats.mode & 0o777))
      await commit(context.target, [{ kind: 'update', path, expected: stats, attributes: { mode } }]);
    return this.fillHidden(start, await planPrefill(context, write, true));
  }

  private async fillHidden(start: StartingPoint, plan: Prefill | undefined): Promise<Staged> {
    const { context, write, source } = this;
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
    const { context, write } = this;
    const { path, offset } = start;
    this.count(offset);
    const prefilling = plan && prefill(context, plan, path, offset, (end) => this.count(end));
    const prefilled = await prefilling?.catch((error: unknown) => this.abandon(path, error, offset > 0));
    const open: Destination['open'] = (more) =>
      context.target.open(path, { access: 'update', scatter: this.isLarge, ...more });
    // After a prefill that failed, there is no telling where it has written.
    const length = plan && prefilled?.length === 0 ? Number.POSITIVE_INFINITY : start.stats.size;
    const filled = await this.fill({ path, open, start: offset, length, prefilled }, offset > 0);
    // What the server copied by itself, it read before the source was opened.
    return plan?.isDelta === false ? { ...filled, before: write.stats } : filled;
  }

  private async checkHidden(
    path: Buffer,
    filled: Filled,
    start: number,
    sourceSum?: Promise<string | undefined>,
  ): Promise<Staged> {
    const { context, write, target, checkpoint } = this;
    try {
      if (!write.hasOldParts || (await isRightWhole(context, write, path, filled.end, sourceSum))) {
        const warning = await this.check(path, filled, start);
        if (oldFileOf(write) && Date.now() - this.startedAt > RECHECK_MILLISECONDS)
          await this.recheckOldMode();
        // A drop box says nothing of what it holds.
        const unseen = { ...write.stats, size: filled.end, mtime: 0, uid: undefined, gid: undefined };
        const stats = filled.written ?? (await target.fs.lstat(path).catch(unlessRefused)) ?? unseen;
        return { state: 'hidden', file: { path, stats }, checkpoint, warning };
      }
    } catch (error) {
      if (!(error instanceof FileError)) return this.abandon(path, error);
      await this.drop(path);
      throw error;
    }
    await this.drop(path);
    write.hasOldParts = false;
    return this.beginBeside(false);
  }

  /** The old file may have been made private meanwhile. */
  private async recheckOldMode(): Promise<void> {
    const { write, target } = this;
    const old = oldFileOf(write);
    const now = await target.fs.lstat(target.path).catch(unlessRefused);
    if (old && now?.kind === 'file') write.existing = { state: 'present', stats: { ...old, mode: now.mode } };
  }

  private async beginInPlace(): Promise<Staged> {
    const { context, write, target } = this;
    const { existing, stats, how } = write;
    const old = oldFileOf(write);
    const offset = old && (await this.safeStartInPlace(old));
    if (old && offset !== undefined)
      return this.goOnInPlace({ path: target.path, stats: old, offset, mayBeSource: true });
    await checkRoom(target, old && !stats.hasHoles ? stats.size - old.size : 0);
    if (how !== 'stream') await this.clearTheWay();
    const update: Destination['open'] = (more) => target.fs.open(target.path, { access: 'update', ...more });
    // Nobody asked for this, so it must not fail for want of room. Emptying the file would give up the room that it has.
    if (old && how === 'in place' && !context.policy.inPlace && context.target.isOrdinary) {
      await extend(target, old.size, stats.size, context.signal);
      return this.fillInPlace({
        open: update,
        start: 0,
        length: Number.POSITIVE_INFINITY,
        isOverwritten: true,
      });
    }
    // Opening a link or a device that is to be replaced would write through it.
    if (how !== 'stream' && existing.state === 'present' && /link|other/.test(existing.stats.kind))
      await commitOrFail(context.target, [{ kind: 'remove', path: target.path, expected: 'anything' }]);
    const mode = stagingMode(context.policy, stats, undefined);
    const plan = how === 'stream' ? undefined : await planPrefill(context, write, false);
    if (!plan)
      return this.fillInPlace({
        open: (more) => openEmptied(target, { mode, ...more }),
        start: 0,
        length: 0,
      });
    await (await openEmptied(target, { mode })).close();
    const prefilled = await prefill(context, plan, target.path, 0, (end) => this.count(end));
    return this.fillInPlace({ open: update, start: 0, length: 0, prefilled });
  }

  /**
   * How much of the target is right already. A write in place would destroy a source that is the same file by a
   * hard link, or under a name that nothing gives away. So a target that may be the source is compared with it, and
   * emptied only if it differs. Undefined means that it may be emptied.
   */
  private async safeStartInPlace(old: Stats): Promise<number | undefined> {
    const { context, source, target } = this;
    const now = await source.fs.stat(source.path);
    if (!differ(now, this.write.stats) && !looksAlike(now, old)) return undefined;
    const { size } = await target.fs.stat(target.path);
    const same = await checking(context, sameChecksum(source, target, size, context.signal)).catch(asRefusal);
    if (!(same instanceof FileError)) return same ? size : undefined;
    // Writing a file over itself, with no truncation, leaves it as it was.
    if (size > now.size) throw same;
    return 0;
  }

  private async goOnInPlace({ offset, stats, mayBeSource }: StartingPoint): Promise<Staged> {
    const { target, write } = this;
    await this.clearTheWay();
    const open: Destination['open'] = ({ handles }) =>
      offset >= write.stats.size
        ? openToFinish(target, handles)
        : target.fs.open(target.path, { access: 'update', handles });
    return this.fillInPlace({ open, start: offset, length: Math.max(offset, stats.size), mayBeSource });
  }

  private async fillInPlace(destination: Omit<Destination, 'path'>): Promise<Staged> {
    const { context, write, target } = this;
    const { policy } = context;
    const old = oldFileOf(write);
    const attributesFor = (staged: Stats | undefined): Attributes | undefined => {
      if (policy.preserve) return attributesOfCopy(policy, write.stats, old);
      return old || !staged ? undefined : finalAttributes(policy, { source: write.stats, old, staged });
    };
    const setsAny =
      write.how !== 'stream' && (policy.preserve || (!old && (write.stats.mode & 0o600) !== 0o600));
    try {
      const filled = await this.fill({
        ...destination,
        path: target.path,
        attributesFor: setsAny ? attributesFor : undefined,
      });
      const warning = await this.check(target.path, filled, destination.start).catch((error: unknown) => {
        if (error instanceof FileError) this.checkpoint.remove();
        throw error;
      });
      this.checkpoint.remove();
      if (filled.refusal) context.notice(reason(filled.refusal));
      return { state: 'arrived', stats: filled.written, warning };
    } catch (error) {
      const hasBegun = this.filling?.stage === 'writing' && write.how !== 'stream';
      if (hasBegun && error instanceof FileError) {
        const state = `${target.fs.describe(target.path)} was being written in place, and is incomplete`;
        error.message += `; ${state}${old && destination.start === 0 ? ', and its old content is gone' : ''}`;
      }
      throw error;
    }
  }

  private async fill(destination: Destination, isResumed = false): Promise<Filled> {
    this.count(destination.start);
    this.filling = new Filling(this.context, this.write, destination, this.checkpoint, (offset) =>
      this.count(offset),
    );
    return this.filling.run().catch((error: unknown) => this.abandon(destination.path, error, isResumed));
  }

  /** Throws if the copy is not to be kept. Gives a warning if it is, though its source changed while it was read. */
  private async check(
    path: Buffer,
    { before, after, end }: Filled,
    start: number,
  ): Promise<FileError | undefined> {
    const { context, write, source, target } = this;
    const { verify, move } = context.policy;
    const matchesSource = (): Promise<boolean> =>
      checking(context, sameChecksum(source, { fs: target.fs, path }, end, context.signal));
    const changed = (advice: string): FileError =>
      new FileError('copy', source.fs.describe(source.path), `it changed while it was read, so ${advice}`);
    if (differ(before, after)) {
      // A log that has only grown is still a true copy of its start. Anything else must not replace a whole file.
      const hasGrown = (after?.size ?? 0) > (before?.size ?? 0);
      const wouldReplace = write.existing.state !== 'absent' && !path.equals(target.path);
      if (wouldReplace && !(hasGrown && (await matchesSource()))) throw changed('the old file was kept');
      return changed('the copy may mix old and new');
    }
    // The part that was there before may have been checked only by samples, which is too little to delete on.
    if (!write.hasOldParts && (verify || (move && start > 0)) && !(await matchesSource()))
      throw new FileError(
        'verify',
        target.fs.describe(target.path),
        'its checksum differs from that of the source',
      );
    return undefined;
  }

  /** Keeps what a later run could go on from, and removes the rest. */
  private async abandon(path: Buffer, error: unknown, isResumed = false): Promise<never> {
    const isLinkLost = error instanceof LinkError;
    if (this.checkpoint.isWorthKeeping) this.checkpoint.suspend(isLinkLost);
    else if (isResumed && !this.checkpoint.hasBegun) throw error;
    else if (isLinkLost || path.equals(this.target.path)) this.checkpoint.remove();
    else await this.drop(path);
    throw error;
  }

  private async drop(partial: Buffer): Promise<void> {
    this.checkpoint.remove();
    await discard(this.context.target, partial);
  }

  private get isLarge(): boolean {
    return this.write.stats.size > this.context.sizes.checkpoint;
  }

  private count(bytes: number): void {
    this.context.progress.bytesDone += bytes - this.counted;
    this.counted = bytes;
  }
}
