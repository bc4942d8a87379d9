import { reason } from '../../base/errors';
import { commitOrFail } from '../commit/commit';
import { checkRoom, extend, openEmptied, openToFinish } from '../commit/in-place';
import { showAsChecking } from '../context';
import { attributesOfCopy, finalAttributes, stagingMode } from '../decide/attributes';
import { type Attributes, asRefusal, FileError, type Stats } from '../file-system';
import { looksAlike, sameChecksum } from '../look/compare';
import type { StartingPoint } from '../resume/checkpoint';
import { type CopyAttempt, statsDiffer } from './attempt';
import type { FillTarget } from './filling';
import { planWithinOneHost, prefill } from './prefill';
import { oldFileOf, type Staged } from './write';

/** Copies a file in pieces directly to its target, with no partial file. */
export class InPlaceWriter {
  /** `prepareTarget` is called before the first byte is written. */
  constructor(
    private readonly attempt: CopyAttempt,
    private readonly prepareTarget: () => Promise<void>,
  ) {}

  async begin(): Promise<Staged> {
    const { context, write, target } = this.attempt;
    const { existing, stats, how } = write;
    const old = oldFileOf(write);
    const offset = old && (await this.safeStart(old));
    if (old && offset !== undefined)
      return this.resume({ path: target.path, stats: old, offset, mayBeSource: true });
    await checkRoom(target, old && !stats.hasHoles ? stats.size - old.size : 0);
    if (how !== 'stream') await this.prepareTarget();
    const update: FillTarget['open'] = (more) => target.fs.open(target.path, { access: 'update', ...more });
    // The user did not ask for a write in place, so a full disk must not destroy the old file. Reserve the
    // space by extending the file, and then overwrite it. Truncating it first would free its blocks for
    // others to take.
    if (old && how === 'in place' && !context.policy.inPlace && context.target.hasRealFiles) {
      await extend(target, old.size, stats.size, context.signal);
      return this.fill({
        open: update,
        start: 0,
        length: Number.POSITIVE_INFINITY,
        isOverwritten: true,
      });
    }
    // Remove a symlink or device that is to be replaced, since opening it would write through it.
    if (how !== 'stream' && existing.state === 'present' && /link|other/.test(existing.stats.kind))
      await commitOrFail(context.target, [{ kind: 'remove', path: target.path, expected: 'anything' }]);
    const mode = stagingMode(context.policy, stats, undefined);
    const plan = how === 'stream' ? undefined : planWithinOneHost(context, write);
    if (!plan)
      return this.fill({
        open: (more) => openEmptied(target, { mode, ...more }),
        start: 0,
        length: 0,
      });
    await (await openEmptied(target, { mode })).close();
    const { ranges: prefilled } = await prefill(
      context,
      write,
      plan,
      { path: target.path, offset: 0 },
      (end) => this.attempt.count(end),
    );
    return this.fill({ open: update, start: 0, length: 0, prefilled });
  }

  async resume({ offset, stats, mayBeSource }: StartingPoint): Promise<Staged> {
    const { target, write } = this.attempt;
    await this.prepareTarget();
    const open: FillTarget['open'] = ({ handles }) =>
      offset >= write.stats.size
        ? openToFinish(target, handles)
        : target.fs.open(target.path, { access: 'update', handles });
    return this.fill({ open, start: offset, length: Math.max(offset, stats.size), mayBeSource });
  }

  /**
   * The offset to continue from without truncating, or undefined if the target may safely be truncated. The
   * target could be the source itself, through a hard link or a path that does not show it, and truncating
   * would then destroy the source. So a target that looks like the source is compared with it, and is
   * truncated only if it differs.
   */
  private async safeStart(old: Stats): Promise<number | undefined> {
    const { context, source, target } = this.attempt;
    const now = await source.fs.stat(source.path);
    if (!statsDiffer(now, this.attempt.write.stats) && !looksAlike(now, old)) return undefined;
    const { size } = await target.fs.stat(target.path);
    const same = await showAsChecking(context, sameChecksum(source, target, size, context.signal)).catch(
      asRefusal,
    );
    if (!(same instanceof FileError)) return same ? size : undefined;
    // The comparison failed. Writing from 0 without truncating is still safe, as a file written over itself
    // is unchanged.
    if (size > now.size) throw same;
    return 0;
  }

  private async fill(destination: Omit<FillTarget, 'path'>): Promise<Staged> {
    const { context, write, target } = this.attempt;
    const { policy } = context;
    const old = oldFileOf(write);
    const attributesFor = (staged: Stats | undefined): Attributes | undefined => {
      if (policy.preserve) return attributesOfCopy(policy, write.stats, old);
      return old || !staged ? undefined : finalAttributes(policy, { source: write.stats, old, staged });
    };
    const setsAny =
      write.how !== 'stream' && (policy.preserve || (!old && (write.stats.mode & 0o600) !== 0o600));
    try {
      const filled = await this.attempt.fill({
        ...destination,
        path: target.path,
        attributesFor: setsAny ? attributesFor : undefined,
      });
      const warning = await this.attempt
        .check(target.path, filled, destination.start)
        .catch((error: unknown) => {
          if (error instanceof FileError) this.attempt.checkpoint.remove();
          throw error;
        });
      this.attempt.checkpoint.remove();
      if (filled.refusal) context.notice(reason(filled.refusal));
      return { state: 'arrived', stats: filled.written, warning };
    } catch (error) {
      const hasBegun = this.attempt.filling?.stage === 'writing' && write.how !== 'stream';
      if (hasBegun && error instanceof FileError) {
        const state = `${target.fs.describe(target.path)} was being written in place, and is incomplete`;
        error.message += `; ${state}${old && destination.start === 0 ? ', and its old content is gone' : ''}`;
      }
      throw error;
    }
  }
}
