// Commits staged files: it builds the operations that rename them into place, and turns each outcome into the
// item's next state.
import { reason } from '../../base/errors';
import { zip } from '../../base/lists';
import { meetsExpectation } from '../commit/by-requests';
import { commit, discard } from '../commit/commit';
import type { Expectation, Outcome, PlaceOperation } from '../commit/operations';
import { removeListed } from '../commit/removal';
import { type Context, showAsChecking } from '../context';
import { finalAttributes, hasSameOwner, hasSameTime, hasWantedAttributes } from '../decide/attributes';
import type { ClashQuestions } from '../decide/clash';
import {
  FileError,
  isGenericFailure,
  isNotAllowed,
  type Listed,
  type Stats,
  unlessRefused,
} from '../file-system';
import { sameChecksum } from '../look/compare';
import { lookAt, lookUp } from '../look/look';
import { mayWriteTo } from '../stage/hidden-file';
import { oldFileOf, type StagedFile, type Write } from '../stage/write';
import type { Backups } from './backups';
import { isPrefixOfSource } from './deciding';
import { type At, advance, at, type Item, moveOn, type State } from './item';

/** Something else has written to the target since the decision to replace it was made. */
export class TargetChanged extends FileError {
  constructor(where: string) {
    super('replace', where, 'it has changed since this copy began');
  }
}

const USE_IN_PLACE = 'use --inplace, which keeps it';

export class Landing {
  /**
   * Whether any file has been staged beside an old one. That uses extra disk space, but only until the
   * rename.
   */
  hasReplaced = false;

  constructor(
    private readonly context: Context,
    private readonly questions: ClashQuestions,
    private readonly backups: Backups | undefined,
  ) {}

  async commit(items: At<'commit'>[]): Promise<void> {
    if (items.length === 0) return;
    const inTheWay = items.filter(({ state }) => !state.isSent && this.hasToClear(state.write));
    await advance(inTheWay, (item) => this.clearForPlacing(item));
    const ready = at('commit', items);
    const repeated = new Set(ready.filter(({ state }) => state.isSent));
    for (const { state } of ready) state.isSent = true;
    const outcomes = await commit(
      this.context.target,
      ready.map(({ state }) => this.placementOf(state.write, state.staged)),
    );
    const unplaced = new Map<At<'commit'>, Exclude<Outcome, { state: 'done' }>>();
    for (const [item, outcome] of zip(ready, outcomes)) {
      if (outcome.state === 'done') moveOn(item, this.placed(item, outcome));
      else unplaced.set(item, outcome);
    }
    await advance([...unplaced.keys()], (item) =>
      this.recover(item, unplaced.get(item) ?? { state: 'gone' }, repeated.has(item)),
    );
  }

  /**
   * Runs before the first byte is written in place: checks that the target is unchanged, backs it up, and
   * adjusts its mode.
   */
  async clearForWritingInPlace(item: At<'stage'>): Promise<void> {
    const { target, journal } = this.context;
    const { state } = item;
    const { write } = state;
    if (state.isCleared) return;
    const expected = this.expectationOf(write);
    if (expected !== 'anything' && !meetsExpectation(await lookAt(target, write.to), expected))
      throw new TargetChanged(target.describe(write.to));
    await this.clear(item, write, (backups, old) =>
      backups.keepCopy(old, item.to, () => this.isStartOfSource(old, item)),
    );
    await this.narrowMode(write);
    await this.clearReadOnlyMark(write);
    journal?.note('writing', write.to);
    state.isCleared = true;
  }

  /**
   * Tightens the target's mode first, so that private data is not exposed during the copy. If this chmod
   * fails, so will the final one, which is reported.
   */
  private async narrowMode(write: Write): Promise<void> {
    const { target, policy } = this.context;
    const old = oldFileOf(write);
    const excess = old && policy.preserve ? old.mode & ~write.stats.mode & 0o077 : 0;
    if (!old || excess === 0) return;
    const attributes = { mode: old.mode & 0o7777 & ~excess };
    await commit(target, [{ kind: 'update', path: write.to, expected: 'anything', attributes }]);
  }

  /**
   * Clears a target's read-only flag on Windows, so that it can be written in place. This matches other
   * systems, where a copy replaces a read-only file.
   */
  private async clearReadOnlyMark(write: Write): Promise<void> {
    const { target } = this.context;
    const old = oldFileOf(write);
    if (!old || old.mode & 0o200 || !(await target.lacksModes?.())) return;
    const attributes = { mode: (old.mode & 0o777) | 0o200 };
    await commit(target, [{ kind: 'update', path: write.to, expected: 'anything', attributes }]);
  }

  inPlaceInstead(write: Write): State {
    const { target, notice } = this.context;
    if (oldFileOf(write))
      notice(`writing ${target.describe(write.to)} in place: it cannot be replaced by a new file`);
    return { step: 'stage', write: { ...write, how: 'in place' } };
  }

  arrived(write: Write, stats: Stats | undefined, warning?: FileError): State {
    if (warning) return { step: 'failed', error: warning };
    if (write.how === 'stream') return { step: 'done', outcome: 'copied' };
    if (this.hasLostTime(write, stats)) this.mentionLostTimes();
    return { step: 'finish', at: write.to, arrived: stats, outcome: 'copied' };
  }

  /**
   * What the commit must find at the target. This is usually the file that was there when the decision to
   * replace it was made, since that decision does not cover another file that has appeared since.
   */
  private expectationOf({ existing }: Write): Expectation {
    const { backupDir, update } = this.context.policy;
    if (
      existing.state === 'unknown' ||
      (this.questions.choiceForAll === 'overwrite' && !backupDir && !update)
    )
      return 'anything';
    return existing.state === 'present' ? existing.stats : 'nothing';
  }

  private placementOf(write: Write, { file }: StagedFile): PlaceOperation {
    const { policy } = this.context;
    const placement: PlaceOperation = {
      kind: 'place',
      path: write.to,
      expected: this.expectationOf(write),
      staged: file,
    };
    if (write.stats.kind === 'link') return placement;
    const old = oldFileOf(write);
    placement.attributes = finalAttributes(
      policy,
      { source: write.stats, old, staged: file.stats },
      write.newOwner,
    );
    if (!old) return placement;
    this.hasReplaced = true;
    return { ...placement, replaces: true, needsMode: !policy.preserve };
  }

  private hasToClear({ existing }: Write): boolean {
    return existing.state === 'present' && (existing.stats.kind === 'folder' || this.backups !== undefined);
  }

  private async clearForPlacing(item: At<'commit'>): Promise<State> {
    const { state } = item;
    try {
      await this.clear(item, state.write, (backups, old) =>
        backups.keep(old, item.to, () => this.isSameContent(old, item)),
      );
      return state;
    } catch (error) {
      // Remove the staged file, unless it was to replace a folder. That folder may be half deleted by now, so
      // its complete replacement is kept.
      if (error instanceof FileError && !item.displaces) await this.drop(state.staged);
      throw error;
    }
  }

  /**
   * Deletes the folder that the item displaces, or else backs up the existing target if there is a backup
   * folder.
   */
  private async clear(
    item: Item,
    { to, existing }: Write,
    backUp: (backups: Backups, old: Listed) => Promise<void>,
  ): Promise<void> {
    if (item.displaces) {
      const [failure] = await this.remove(item.displaces);
      if (failure) throw failure;
    } else if (this.backups && existing.state === 'present') {
      await backUp(this.backups, { path: to, stats: existing.stats });
    }
  }

  /**
   * Whether the old file is a prefix of the source, as it is after an interrupted write in place. If so,
   * overwriting it loses nothing.
   */
  private async isStartOfSource(old: Listed, item: Item): Promise<boolean> {
    if (item.stats.kind !== 'file' || old.stats.size > item.stats.size) return false;
    return (await isPrefixOfSource(this.context, item, old.path, old.stats).catch(unlessRefused)) ?? false;
  }

  /**
   * Whether the old file has the same content as its replacement. This reads the staged file, since the
   * source may be a pipe, which cannot be read twice. If the staged file cannot be read, it reads the source
   * instead, because the helper removes its staged files when a connection is lost.
   */
  private async isSameContent(old: Listed, item: At<'commit'>): Promise<boolean> {
    const { target: fs, signal } = this.context;
    const staged = item.state.staged.file;
    if (staged.stats.kind !== 'file' || staged.stats.size !== old.stats.size) return false;
    const comparing = sameChecksum({ fs, path: staged.path }, { fs, path: old.path }, old.stats.size, signal);
    const isSame = await showAsChecking(this.context, comparing).catch(unlessRefused);
    return isSame ?? this.isStartOfSource(old, item);
  }

  /** Deletes what a sync has listed, after keeping any backups. */
  remove(items: Listed[]): Promise<FileError[]> {
    const { target, signal, retry, progress } = this.context;
    const { backups } = this;
    return removeListed(target, items, {
      signal,
      retry,
      onlyUnchanged: true,
      opensFolders: true,
      beforeRemoving: backups && ((files) => backups.keepAll(files)),
      onRemoved: () => progress.filesDeleted++,
    });
  }

  private placed(
    { state: { write, staged } }: At<'commit'>,
    outcome: Extract<Outcome, { state: 'done' }>,
  ): State {
    const { target, notice } = this.context;
    const { accounts } = target;
    const old = oldFileOf(write);
    staged.checkpoint?.remove();
    // Report an attribute that could not be set, unless the file's mtime was lost. `arrived` reports lost
    // mtimes once for the whole job.
    if (outcome.refusal && !this.hasLostTime(write, outcome.stats)) notice(reason(outcome.refusal));
    if (old && write.newOwner) {
      const [was, is] = [old, write.newOwner].map(
        ({ uid, gid }) => `${accounts.nameOf('user', uid)}:${accounts.nameOf('group', gid)}`,
      );
      notice(
        `${target.describe(write.to)} now belongs to ${is}, and not ${was}: this account could only replace it`,
      );
    }
    return this.arrived(write, outcome.stats, staged.warning);
  }

  private hasLostTime({ stats, how }: Write, arrived: Stats | undefined): boolean {
    // Do not expect the mtime to be kept after a fallback to writing in place. The file may belong to another
    // account, so that its mtime cannot be set, and the next sync allows for that.
    const isDue = this.context.policy.reliesOnTimes && (how === 'beside' || this.context.policy.inPlace);
    return !!isDue && stats.kind === 'file' && stats.mtime >= 1 && !!arrived && !hasSameTime(stats, arrived);
  }

  private mentionLostTimes(): void {
    const { target, notice } = this.context;
    const place = target.isRemote ? target.label : 'the target disk';
    notice(
      `${place} does not keep the times of files, so each sync sends them again; use --checksum to compare contents`,
    );
  }

  private async recover(
    item: At<'commit'>,
    outcome: Exclude<Outcome, { state: 'done' }>,
    isRepeat: boolean,
  ): Promise<State> {
    const { write, staged } = item.state;
    const where = this.context.target.describe(write.to);
    if (outcome.state === 'gone') return this.afterVanishing(item, isRepeat);
    const next =
      outcome.state === 'changed' ? new TargetChanged(where) : await this.afterRefusal(item, outcome);
    if (next !== 'again' && !(item.displaces && next instanceof FileError)) await this.drop(staged);
    if (next instanceof FileError) throw next;
    return next === 'again' ? item.state : this.inPlaceInstead(write);
  }

  /**
   * Chooses what to do after a failed commit: fail with an error, commit 'again', or write 'in place'. A
   * generic failure may mean a full or dying disk, where writing in place could destroy the old file. So it
   * leads to 'in place' only if it was the chmod that failed.
   */
  private async afterRefusal(
    { state: { write, staged } }: At<'commit'>,
    { error, step }: Extract<Outcome, { state: 'failed' }>,
  ): Promise<FileError | 'again' | 'in place'> {
    const { target, policy } = this.context;
    const advised = (verb: string, advice: string): FileError =>
      new FileError(verb, target.describe(write.to), error.cause, advice);
    switch (step) {
      case 'owner': {
        if (!isNotAllowed(error) || !oldFileOf(write)) return advised('keep the owner of', USE_IN_PLACE);
        if (!write.newOwner && (policy.mustKeepOwner || (await mayWriteTo(target, write.to))))
          return 'in place';
        // The uid cannot be kept. First try to keep the group alone, which this account may belong to, and
        // then neither.
        const own = staged.file.stats;
        const withOldGroup = { uid: own.uid, gid: oldFileOf(write)?.gid };
        if (write.newOwner && hasSameOwner(write.newOwner, own)) return error;
        write.newOwner = write.newOwner ? { uid: own.uid, gid: own.gid } : withOldGroup;
        return 'again';
      }
      case 'acl':
        return advised('replace', `${USE_IN_PLACE}, or set helpers = false to do without ACLs there`);
      case 'mode':
        // A chmod needs no disk space, so even a generic failure means that the server does not allow it.
        return 'in place';
      case 'rename':
        if (isNotAllowed(error)) return 'in place';
        return isGenericFailure(error) && oldFileOf(write)
          ? advised('rename to', 'the old file is unchanged; if it is a mount point, use --inplace')
          : error;
      case undefined:
        return error;
    }
  }

  /**
   * Handles a partial file that was gone at the commit. An earlier attempt may have renamed it, a helper may
   * have removed it, or the server may move uploads away as they arrive.
   */
  private async afterVanishing(item: At<'commit'>, isRepeat: boolean): Promise<State> {
    const { context } = this;
    const { target, policy, notice } = context;
    const { write, staged } = item.state;
    const now = await lookUp(target, write.to);
    const isLikeSource =
      now?.kind === write.stats.kind &&
      (now.kind === 'link' ||
        (now.size === staged.file.stats.size && hasWantedAttributes(policy, write.stats, now)));
    const hasArrived = isLikeSource && (await isPrefixOfSource(context, write, write.to, now));
    staged.checkpoint?.remove();
    if (hasArrived) return this.arrived(write, now, staged.warning);
    if (isRepeat) return { step: 'stage', write };
    if (staged.isTemporary && !write.wasLost) return { step: 'stage', write: { ...write, wasLost: true } };
    const advice = 'if the server collects uploads, use --inplace';
    const failure = new FileError('write', target.describe(write.to), 'its partial file has gone', advice);
    if (write.existing.state !== 'absent') throw failure;
    notice(failure.message);
    return this.inPlaceInstead(write);
  }

  private async drop({ file, checkpoint }: StagedFile): Promise<void> {
    await discard(this.context.target, file.path);
    checkpoint?.remove();
  }
}
