// Creates the target's folders before their files are copied, and sets their modes and times afterwards.

import { allEnded } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { reason } from '../../base/errors';
import { inGroupsOf, zip } from '../../base/lists';
import { commit, failureOf } from '../commit/commit';
import type { Operation, Outcome } from '../commit/operations';
import type { Context } from '../context';
import { attributesOfCopy, mergedMode, openedMode } from '../decide/attributes';
import { asRefusal, FileError, type Stats, unlessRefused } from '../file-system';
import { followLink, realPathOf } from '../look/look';
import { MAX_DEPTH } from '../look/tree';
import { byDepth } from '../paths';
import { type Claims, ownName } from './claims';
import { type Item, isUnderWay, moveOn } from './item';
import { noteFolderMade } from './roots';
import type { SourceGuard } from './sources';

const BATCH = 1024;

/** A source folder whose target folder exists, and is ready to be filled. */
export interface ReadyFolder {
  item: Item;
  /** The target folder's path, with symlinks resolved. */
  real: Buffer;
  /**
   * The target folder's stats if it existed already. Undefined if it was just created, and so is known to be
   * empty.
   */
  earlier: Stats | undefined;
}

export class Folders {
  /** The folders whose modes and times are still to be set. */
  private open: ReadyFolder[] = [];

  constructor(
    private readonly context: Context,
    private readonly sources: SourceGuard,
  ) {}

  /** The source paths of the open folders, as `pathKey`s. */
  get opened(): Set<string> {
    return new Set(this.open.map(({ item }) => pathKey(item.from)));
  }

  /**
   * Creates or finds each item's target folder. An item that is not in the result has failed, or has to wait.
   */
  async make(items: Item[], claims: Claims): Promise<ReadyFolder[]> {
    const { source, target, policy, journal, retry } = this.context;
    try {
      for (const item of items) {
        const depth = item.root
          ? source.paths.split(item.from).length - source.paths.split(item.root.from).length
          : 0;
        const tooDeep = (): FileError =>
          new FileError('copy', source.describe(item.from), `it is over ${MAX_DEPTH} folders deep`);
        if (depth > MAX_DEPTH) moveOn(item, { step: 'failed', error: tooDeep() });
      }
      const wanted = items.filter(isUnderWay);
      for (const [item, denial] of zip(wanted, await claims.take(wanted.map(ownName))))
        if (denial) moveOn(item, denial);
      const claimed = items.filter(isUnderWay);
      for (const { from, to, takesFreeName } of claimed)
        if (takesFreeName) journal?.note('to', from, pathKey(to), 'planned');
      const unseen = claimed.filter((item) => !seenFolder(item));
      // The owner needs rwx to fill the folder, whatever the source's mode is.
      const operations = unseen.map(
        ({ to, stats }): Operation => ({ kind: 'make folder', path: to, mode: (stats.mode & 0o777) | 0o700 }),
      );
      const waitingTo = (): string => `make the folder ${target.describe(unseen[0]?.to ?? Buffer.alloc(0))}`;
      const outcomes = new Map(zip(unseen, await retry(() => commit(target, operations), waitingTo)));
      for (const [{ from }, { state }] of outcomes)
        if (policy.move && state === 'done') journal?.note('made', from);
      const opening = claimed.map((item) =>
        this.enter(item, outcomes.get(item) ?? { state: 'changed', stats: seenFolder(item) }),
      );
      const opened = (await allEnded(opening)).filter((folder) => folder !== undefined);
      await this.prepareModes(opened);
      this.open = this.open.concat(opened);
      return opened;
    } finally {
      claims.release(({ state }) => state.step === 'wait');
    }
  }

  /**
   * Sets the folders' modes and times, and in a move removes the source folders. This comes last, because
   * filling a folder changes its mtime. In a move, or if a final mode may deny us access, the deepest folders
   * go first.
   */
  async finish(fail: (error: FileError, item: Item) => void): Promise<void> {
    const { source, policy, signal } = this.context;
    const folders = this.open.splice(0);
    if (!policy.preserve && !policy.move) return;
    const isOrderFree = !policy.move && folders.every(({ item }) => openedMode(item.stats) === undefined);
    const levels = isOrderFree
      ? [folders]
      : byDepth(folders, ({ item }) => source.paths.split(item.from)).reverse();
    for (const level of levels) {
      await allEnded([...inGroupsOf(BATCH, level)].map((batch) => this.finishBatch(batch, fail)));
      signal.throwIfAborted();
    }
  }

  private async enter(item: Item, outcome: Outcome): Promise<ReadyFolder | undefined> {
    const { journal, policy, retry } = this.context;
    const { from, to, root, takesFreeName } = item;
    // The fast path, for a newly created subfolder.
    if (root && outcome.state === 'done') return { item, real: this.plainRealPath(item), earlier: undefined };
    try {
      const folder = await retry(() => this.examine(item, outcome)).catch(asRefusal);
      if (folder instanceof FileError) {
        // Only this failure means that there is no folder of ours. After a later one, a rerun has to adopt it.
        if (takesFreeName) journal?.note('to', from, pathKey(to), 'failed');
        throw folder;
      }
      // A sync skips this check. It made its own while planning, which allows an overlap that its excludes
      // make safe.
      if (!root && !policy.mirror)
        await retry(() => this.sources.refuseOverlap(item, folder.real, !folder.earlier));
      if (takesFreeName) await noteFolderMade(this.context, from, to);
      return folder;
    } catch (error) {
      moveOn(item, { step: 'failed', error: asRefusal(error) });
      return undefined;
    }
  }

  private plainRealPath({ realFolder, to }: Item): Buffer {
    const { paths } = this.context.target;
    return paths.join(realFolder, paths.name(to));
  }

  private async examine(item: Item, outcome: Outcome): Promise<ReadyFolder> {
    const { target, policy } = this.context;
    const { to, root } = item;
    if (outcome.state === 'failed') throw outcome.error;
    if (outcome.state !== 'changed') return { item, real: this.plainRealPath(item), earlier: undefined };
    const isFollowed = outcome.stats?.kind === 'link' && !(policy.mirror && root);
    const earlier = isFollowed ? await this.follow(item) : outcome.stats;
    if (earlier?.kind !== 'folder')
      throw new FileError('make the folder', target.describe(to), 'something else has that name');
    if (this.sources.isSourceFolder(to))
      throw new FileError('write', target.describe(to), 'it is the source itself');
    const real = item.realPath ?? (isFollowed ? await realPathOf(target, to) : this.plainRealPath(item));
    return { item, real, earlier };
  }

  private async follow(item: Item): Promise<Stats | undefined> {
    const { target, policy } = this.context;
    const { to, confinedTo, root } = item;
    const { existing, links } = await followLink(target, to, confinedTo);
    // Refuse a symlink that leads into a source folder. If the user named this item, its own source is exempt
    // here, since `refuseOverlap` checks that.
    if (existing?.kind === 'folder')
      await this.sources.refuseIfLinkLeadsInto(to, to, root ? undefined : item);
    // In a move, also refuse if any symlink of the chain is inside a source. The move would delete it, and
    // the moved files would then not be at the path that the user gave.
    for (const link of policy.move ? links : [])
      await this.sources.refuseIfLinkLeadsInto(to, target.paths.parent(link));
    return existing;
  }

  /**
   * The final mode of a folder that a move merges its source into. Undefined for any other folder, including
   * one that an earlier run of this move created.
   */
  private modeIfMerged({ item, earlier }: ReadyFolder): number | undefined {
    const { policy, journal } = this.context;
    if (!earlier || !policy.move || policy.keepsOldModes || journal?.recall('made', item.from))
      return undefined;
    return mergedMode(item.stats, earlier);
  }

  /** The mode that an existing folder needs while it is filled, or undefined if it has that mode already. */
  private modeForFilling(folder: ReadyFolder): number | undefined {
    const { earlier } = folder;
    if (!earlier || !this.context.policy.preserve) return undefined;
    const oldMode = earlier.mode & 0o7777;
    const kept = { ...earlier, mode: this.modeIfMerged(folder) ?? oldMode };
    const mode = openedMode(kept) ?? kept.mode;
    return mode === oldMode ? undefined : mode;
  }

  /**
   * Gives existing folders rwx for the owner until `finish`, and restricts merged ones before any private
   * file arrives. A failed chmod shows later, as a notice or as files that cannot be created.
   */
  private async prepareModes(folders: ReadyFolder[]): Promise<void> {
    const { target, retry } = this.context;
    const updates = folders.flatMap((folder): Operation[] => {
      const { item } = folder;
      const mode = this.modeForFilling(folder);
      return mode ? [{ kind: 'update', path: item.to, expected: 'anything', attributes: { mode } }] : [];
    });
    if (updates.length > 0) await retry(() => commit(target, updates));
  }

  private async finishBatch(
    folders: ReadyFolder[],
    fail: (error: FileError, item: Item) => void,
  ): Promise<void> {
    const { source, target, policy, journal, notice, retry } = this.context;
    const isSame = async ({ item, earlier }: ReadyFolder): Promise<boolean | undefined> =>
      earlier
        ? retry(() => this.sources.sameFolder.isSameFolder(item.from, item.to)).catch(unlessRefused)
        : false;
    const verdicts = policy.move ? await allEnded(folders.map(isSame)) : [];
    for (const { item } of folders.filter((_, index) => verdicts[index]))
      fail(
        new FileError('move', source.describe(item.from), 'the source and the target are the same folder'),
        item,
      );
    const updates = folders
      .filter((_, index) => !verdicts[index])
      .map((folder): Operation => {
        const { item, earlier } = folder;
        const attributes = attributesOfCopy(policy, item.stats, earlier);
        const mode = this.modeIfMerged(folder) ?? attributes.mode;
        return { kind: 'update', path: item.to, expected: 'anything', attributes: { ...attributes, mode } };
      });
    for (const [update, outcome] of zip(updates, await retry(() => commit(target, updates)))) {
      const refusal = failureOf(target, update, outcome);
      if (refusal) notice(reason(refusal));
    }
    const emptied = folders.filter((_, index) => verdicts[index] === false).map(({ item }) => item);
    for (const { from, root } of emptied) if (!root) journal?.note('moved', from);
    // Failures are ignored: rmdir is meant to fail for a folder in which something was skipped or failed.
    const removals = emptied.map(
      ({ from }): Operation => ({ kind: 'remove', path: from, expected: 'anything', isFolder: true }),
    );
    await retry(() => commit(source, removals));
  }
}

function seenFolder({ state }: Item): Stats | undefined {
  const stats = state.step === 'decide' && state.seen.state === 'present' ? state.seen.stats : undefined;
  return stats?.kind === 'folder' ? stats : undefined;
}
