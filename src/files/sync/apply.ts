// Carries out a sync's plan: copies first, and deletions only if no copy failed.
import { posix } from 'node:path';
import { allEnded, mapLimited } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { reason } from '../../base/errors';
import { groupBy, inGroupsOf, zip } from '../../base/lists';
import { commit, commitOne, failureOf } from '../commit/commit';
import type { Operation } from '../commit/operations';
import type { Context } from '../context';
import { keptMode, preserved } from '../decide/attributes';
import { childOf, FileError, type Listed, type Reader, type Stats } from '../file-system';
import { look, lookUp, realPathOf } from '../look/look';
import { FolderContents, type Listings, lookOf } from '../look/results';
import { parsePartialName, partialPath, tagOf } from '../partial-name';
import { ancestorsOf, byDepth, parentOfRelative } from '../paths';
import { firstState, type Item } from '../transfer/item';
import { removeLeftovers } from '../transfer/leftovers';
import type { Selection, Transfer } from '../transfer/transfer';
import { lookForExactly } from './absence';
import type { Copy, SyncPlan } from './plan';
import type { Removal } from './removals';

const AT_ONCE = 256;
const LOOKS_IN_BATCH = 4096;
/** The tag of the marker files that planning makes. Any sync removes a marker that a killed one has left. */
export const PLANNING_TAG = tagOf('planning');

export interface MirrorServices {
  newTransfer(): Transfer;
  /** Whether another job on this machine is writing to the path now. */
  isBusy(path: Buffer): Promise<boolean>;
  fail(error: unknown): undefined;
}

/**
 * A copy whose target is another kind of entry, such as a folder where the source has a file. `old` is that
 * entry, and `all` is `old` with everything under it.
 */
interface Replacement {
  copy: Copy;
  old: Listed;
  all: Listed[];
}

/** A partial file or folder that the plan found at the target. `finalPath` is the name it was meant to get. */
interface FoundPartial {
  tag: string | undefined;
  stats: Stats;
  finalPath: Buffer;
}

export class Mirror {
  private readonly copies: Copy[];
  /** The removals, grouped by their `under`. */
  private readonly removals: Map<string, Removal[]>;
  /**
   * For each folder, the names in it to visit: what is to be copied, and the folders on the way to any step.
   */
  private readonly wanted = new Map<string, Set<string>>();
  private readonly transfer: Transfer;

  constructor(
    private readonly plan: SyncPlan<Reader>,
    private readonly context: Context,
    private readonly services: MirrorServices,
  ) {
    this.copies = plan.steps.filter((step): step is Copy => !('under' in step));
    this.removals = groupBy(
      plan.steps.filter((step) => 'under' in step),
      ({ under }) => under,
    );
    for (const { relative, onlyAttributesOf } of this.copies) if (!onlyAttributesOf) this.want(relative);
    for (const under of this.removals.keys()) this.want(parentOfRelative(under));
    this.transfer = services.newTransfer();
  }

  async run(): Promise<void> {
    const { plan, context, transfer } = this;
    const { progress, notice } = context;
    const replacements = this.replacements();
    const byFolder = replacements.filter(({ copy }) => copy.entry.kind === 'folder');
    const ofFolder = replacements.filter(({ old }) => old.stats.kind === 'folder');
    const later = new Set([...byFolder, ...ofFolder].map(({ copy }) => pathKey(this.from(copy.relative))));
    await this.removeHalfBuiltFolders();
    if (this.wanted.size + this.removals.size + plan.partials.size > 0 || plan.topDiffers)
      await transfer.copy([await this.topItem()], this.selection(later));
    const opened = transfer.openFolders;

    if (progress.filesFailed === 0) await this.removeStalePartials();
    await this.putFoldersInPlace(
      byFolder.filter(({ copy }) => opened.has(pathKey(this.from(parentOfRelative(copy.relative))))),
    );
    if (progress.filesFailed === 0 && ofFolder.length > 0) {
      const items = await mapLimited(ofFolder, AT_ONCE, async ({ copy, old, all }) => ({
        ...(await this.itemFor(copy, old.path)),
        displaces: all,
      }));
      await transfer.copy(items, this.selection());
    }
    const hasDeletions = ofFolder.length > 0 || plan.steps.some(({ action }) => action === 'delete');
    if (progress.filesFailed === 0) await this.deleteExtras();
    else if (hasDeletions) notice('nothing more was deleted, because some files failed');
    // Also count as deleted each file or symlink that was replaced simply by a rename over it.
    if (progress.filesFailed === 0) progress.filesDeleted += replacements.length - later.size;
    await this.fixAttributes(opened);
    await transfer.finishFolders();
  }

  private want(relative: string): void {
    for (let path = relative; path !== ''; path = parentOfRelative(path)) {
      const names = this.wanted.get(parentOfRelative(path));
      this.wanted.set(parentOfRelative(path), (names ?? new Set<string>()).add(posix.basename(path)));
      // This folder had an entry already, so its ancestors have been added.
      if (names) return;
    }
  }

  private from(relative: string): Buffer {
    return childOf(this.plan.source, relative).path;
  }

  private to(relative: string): Buffer {
    return childOf(this.plan.target, relative).path;
  }

  private readonly listed = ({ relative, entry }: Removal): Listed => ({
    path: this.to(relative),
    stats: entry,
  });

  private async topItem(): Promise<Item> {
    const { plan, context } = this;
    const { target, retry } = context;
    const { seen } = plan;
    const to = plan.target.path;
    const [realPath, realFolder] = seen
      ? [seen.realPath, target.paths.parent(seen.realPath)]
      : await retry(() => allEnded([realPathOf(target, to), realPathOf(target, target.paths.parent(to))]));
    return {
      from: plan.source.path,
      to,
      stats: plan.top,
      realPath,
      realFolder,
      state: firstState(seen && lookOf(seen.top)),
    };
  }

  private async itemFor({ relative, entry }: Copy, to: Buffer): Promise<Item> {
    const { target, retry } = this.context;
    const realFolder = await retry(() => realPathOf(target, target.paths.parent(to)));
    return { from: this.from(relative), to, stats: entry, realFolder, state: { step: 'look' } };
  }

  private selection(except = new Set<string>()): Selection {
    const { target, seen } = this.plan;
    return {
      list: (folders) => this.lookAgain(folders),
      isExcluded: except.size > 0 ? (from) => except.has(pathKey(from)) : undefined,
      seenAt(to) {
        const relative = seen && target.fs.paths.relative(target.path, to);
        return relative && seen?.seen.has(relative) ? lookOf(seen.seen.get(relative)) : undefined;
      },
    };
  }

  /**
   * Makes listings of only the planned names, with fresh stats, since the plan may be old. Names deleted
   * since are left out.
   */
  private async lookAgain(folders: Buffer[]): Promise<Listings> {
    const { source, retry } = this.context;
    const listings: Listings = new Map();
    const entries: { contents: FolderContents; name: string; path: Buffer }[] = [];
    for (const folder of folders) {
      if (entries.length >= LOOKS_IN_BATCH) break;
      const contents = new FolderContents(source, folder);
      listings.set(pathKey(folder), contents);
      for (const name of this.wanted.get(source.paths.relative(this.plan.source.path, folder) ?? '') ?? [])
        entries.push({ contents, name, path: source.paths.join(folder, name) });
    }
    for (const batch of inGroupsOf(LOOKS_IN_BATCH, entries)) {
      const looks = await retry(() =>
        look(
          source,
          batch.map(({ path }) => path),
        ),
      );
      for (const [{ contents, name }, seen] of zip(batch, looks)) {
        if (seen.state === 'present') contents.add(name, seen.stats);
        if (seen.state === 'unknown') contents.addUnknown(name, seen.cause.cause);
      }
    }
    return listings;
  }

  private replacements(): Replacement[] {
    return this.copies.flatMap((copy) => {
      const steps = this.removals.get(copy.relative) ?? [];
      const top = steps.find(({ givesName }) => givesName);
      return top ? [{ copy, old: this.listed(top), all: steps.map(this.listed) }] : [];
    });
  }

  /**
   * Removes the folders that a killed run of this sync was building under partial names. They go before any
   * copy, because they are never resumed, and a file may need the same partial name or the room.
   */
  private removeHalfBuiltFolders(): Promise<void> {
    return this.removePartials(({ tag, stats }) => stats.kind === 'folder' && tag === this.context.tag);
  }

  /**
   * Removes this sync's own partial files. Under --delete it also removes those of other copies, unless they
   * are being written.
   */
  private removeStalePartials(): Promise<void> {
    const { plan, context, services } = this;
    const takesAll = plan.options.delete === true && plan.problems.length === 0;
    return this.removePartials(
      async ({ tag, finalPath }) =>
        tag === context.tag || tag === PLANNING_TAG || (takesAll && !(await services.isBusy(finalPath))),
    );
  }

  private async removePartials(
    isUnwanted: (partial: FoundPartial) => boolean | Promise<boolean>,
  ): Promise<void> {
    const unwanted = await mapLimited([...this.plan.partials], AT_ONCE, async ([relative, stats]) => {
      const { tag, targetName = '' } = parsePartialName(posix.basename(relative)) ?? {};
      const finalPath = this.to(posix.join(posix.dirname(relative), targetName));
      return (await isUnwanted({ tag, stats, finalPath })) ? [{ path: this.to(relative), stats }] : [];
    });
    await removeLeftovers(this.context, unwanted.flat());
  }

  /**
   * For folders that replace a file or symlink. Each is built under a partial name, and swapped in only when
   * complete.
   */
  private async putFoldersInPlace(replacements: Replacement[]): Promise<void> {
    const { fail, newTransfer } = this.services;
    if (replacements.length === 0) return;
    const staged = await mapLimited(replacements, AT_ONCE, async ({ copy, old }) => {
      const to = await this.makeStage(old).catch(fail);
      return to ? [{ root: await this.itemFor(copy, to), old }] : [];
    });
    const transfer = newTransfer();
    await transfer.copy(
      staged.flat().map(({ root }) => root),
      { list: (folders) => this.lookAgain(folders) },
    );
    await transfer.finishFolders();
    await mapLimited(staged.flat(), AT_ONCE, ({ root, old }) =>
      (transfer.failedRoots.has(root) ? this.dropStage(old) : this.swapIn(old, root)).catch(fail),
    );
  }

  /**
   * The path at which to build a folder that replaces `old`. If renaming is not possible, `old` is deleted,
   * and its path is used.
   */
  private async makeStage(old: Listed): Promise<Buffer> {
    const { target, tag, policy, retry } = this.context;
    const mayRename = !policy.inPlace && (await retry(() => target.canRename()));
    await (mayRename ? this.dropStage(old) : this.removeOld(old));
    return mayRename ? partialPath(target.paths, old.path, tag) : old.path;
  }

  private async dropStage(old: Listed): Promise<void> {
    const { target, tag, retry } = this.context;
    const path = partialPath(target.paths, old.path, tag);
    const stats = await retry(() => lookUp(target, path));
    if (stats) await removeLeftovers(this.context, [{ path, stats }]);
    if (stats && (await retry(() => lookUp(target, path))))
      throw new FileError('delete', target.describe(path), 'it is in the way of a new copy');
  }

  private async swapIn(old: Listed, { to, stats }: Item): Promise<void> {
    const { target, retry } = this.context;
    if (to.equals(old.path)) return;
    await this.removeOld(old);
    const placing: Operation = {
      kind: 'place',
      path: old.path,
      expected: 'nothing',
      staged: { path: to, stats },
    };
    const outcome = await retry(() => commitOne(target, placing));
    // An earlier attempt may have made the rename, and lost the connection before the reply.
    if (outcome.state === 'gone' && (await retry(() => lookUp(target, old.path)))?.kind === 'folder') return;
    const failure = failureOf(target, placing, outcome);
    if (failure) throw failure;
  }

  private async removeOld(old: Listed): Promise<void> {
    const [failure] = await this.transfer.landing.remove([old]);
    if (failure) throw failure;
  }

  private async deleteExtras(): Promise<void> {
    const { plan, context, services } = this;
    const extras = [...this.removals].filter(([, [step]]) => step?.action === 'delete');
    const looks = await lookForExactly(
      context.source,
      extras.map(([under]) => this.from(under)),
      context.retry,
    );
    const confirmed = zip(extras, looks).flatMap(([[under, steps], now]) => {
      if (now.state === 'unknown') {
        services.fail(now.cause);
        return [];
      }
      if (now.state === 'absent' || plan.filter.isExcluded(under, now.stats.kind === 'folder'))
        return steps.map(this.listed);
      context.notice(`not deleting ${context.target.describe(this.to(under))}: the source has it now`);
      return [];
    });
    if (context.progress.filesFailed === 0 && confirmed.length > 0)
      (await this.transfer.landing.remove(confirmed)).forEach(services.fail);
  }

  /**
   * Fixes entries that differ only in mode or mtime. Folders in `opened` are skipped, since the transfer sets
   * theirs.
   */
  private async fixAttributes(opened: Set<string>): Promise<void> {
    const { target, progress, notice, retry } = this.context;
    const modes = new Set(this.copies.filter(({ onlyAttributesOf }) => onlyAttributesOf));
    const isOpened = ({ relative }: Copy): boolean => opened.has(pathKey(this.from(relative)));
    progress.modesChanged += [...modes].filter(isOpened).length;
    const steps = [...modes, ...this.plan.retimed].filter((step) => !isOpened(step));
    for (const level of byDepth(steps, ({ relative }) => ancestorsOf(relative)).reverse()) {
      // Each update expects the target to be as the plan saw it. If it has become a symlink, chmod would
      // follow that. If its content has changed, giving it the source's mtime would hide the change from the
      // next sync.
      const updates = level.map(
        ({ relative, entry, onlyAttributesOf = entry }): Operation => ({
          kind: 'update',
          path: this.to(relative),
          expected: onlyAttributesOf,
          attributes: preserved(entry),
        }),
      );
      const outcomes = await retry(() => commit(target, updates));
      for (const [[step, update], outcome] of zip(zip(level, updates), outcomes)) {
        const isDropped =
          modes.has(step) &&
          outcome.state === 'done' &&
          outcome.stats &&
          keptMode(outcome.stats) !== keptMode(step.entry);
        const dropped = isDropped
          ? new FileError('set the mode of', target.describe(update.path), 'that disk does not keep it')
          : undefined;
        const failure = failureOf(target, update, outcome) ?? dropped;
        if (failure && outcome.state !== 'done') this.services.fail(failure);
        else if (failure) notice(reason(failure));
        else if (modes.has(step)) progress.modesChanged++;
      }
    }
  }
}
