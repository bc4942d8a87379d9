// Protects the sources. A source is never overwritten, and is deleted only once its bytes are known to be at
// its target.
import { allEnded, mapLimited } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { groupBy, zip } from '../../base/lists';
import { commit, discard } from '../commit/commit';
import { type PlaceOperation, removalOf } from '../commit/operations';
import type { Context } from '../context';
import { accountOf, FileError, type Stats } from '../file-system';
import { looksAlike } from '../look/compare';
import { look, realPathOf } from '../look/look';
import { type SameFolderCheck, SOURCE_IN_TARGET, TARGET_IN_SOURCE } from '../look/same-folder';
import { foldName } from '../name-folding';
import { type Claims, ownName } from './claims';
import { type At, type Item, moveOn, type State } from './item';

export class SourceGuard {
  /** The sources that the user named. */
  private roots: Item[] = [];
  /** The named sources that are files, keyed by the `foldName` of the last component of their real paths. */
  private namedFiles: Promise<Map<string, { item: Item; real: Buffer }[]>> | undefined;
  /** The target-side paths of named source folders that are inside their target, as `foldName` keys. */
  private readonly foldersInTarget = new Set<string>();

  constructor(
    private readonly context: Context,
    readonly sameFolder: SameFolderCheck,
  ) {}

  noteRoots(roots: Item[]): void {
    this.roots = this.roots.concat(roots);
  }

  /** Throws if the existing target is this source itself, or another file that the user named as a source. */
  async refuseToOverwrite(item: Item, to: Buffer, existing: Stats): Promise<void> {
    await this.refuseIfSame(item, to, existing);
    // A sync (`policy.mirror`) needs no such check. It has a single source folder, and never writes through
    // a symlink.
    if (!this.context.policy.mirror && (item.root || !to.equals(item.to)))
      await this.refuseIfAnother(item, to, existing);
  }

  /**
   * Throws if `folder`, which a symlink in the target leads to, is or is inside a named source folder other
   * than `except`.
   */
  async refuseIfLinkLeadsInto(link: Buffer, folder: Buffer, except?: Item): Promise<void> {
    const { context, sameFolder } = this;
    const folders = this.roots.filter((root) => root.stats.kind === 'folder' && root !== except);
    if (folders.length === 0) return;
    const real = await context.target.realpath(folder);
    const hits = await mapLimited(folders, 16, async ({ from }) =>
      Boolean(
        (await sameFolder.isSameFolder(from, folder)) ||
          (await sameFolder.targetWithinSource(from, folder, real)),
      ),
    );
    if (hits.includes(true))
      throw new FileError('write', context.target.describe(link), 'it is a link that leads into the source');
  }

  isSourceFolder(to: Buffer): boolean {
    return this.foldersInTarget.size > 0 && this.foldersInTarget.has(foldName(pathKey(to)));
  }

  /** Throws if a named folder would be copied into itself, or moved while it is inside its own target. */
  async refuseOverlap({ from, to }: Item, real: Buffer, isNew: boolean): Promise<void> {
    const { source, target, policy } = this.context;
    const [inner, outer, isSame] = await allEnded([
      this.sameFolder.targetWithinSource(from, to, real),
      isNew ? undefined : this.sameFolder.sourceWithinTarget(from, to),
      !isNew &&
        accountOf(source) === accountOf(target) &&
        source.realpath(from).then((path) => path.equals(real)),
    ]);
    if (inner !== undefined && isNew)
      await commit(target, [{ kind: 'remove', path: to, expected: 'anything', isFolder: true }]);
    if (inner !== undefined || isSame) throw new FileError('copy', source.describe(from), TARGET_IN_SOURCE);
    if (outer === undefined) return;
    if (policy.move) throw new FileError('move', source.describe(from), SOURCE_IN_TARGET);
    this.foldersInTarget.add(foldName(pathKey(target.paths.join(to, outer))));
  }

  /** Records the copied items in the journal and, in a move, deletes their sources. */
  async finish(items: At<'finish'>[]): Promise<void> {
    const { source, target, journal, policy } = this.context;
    const strays = items.flatMap(
      ({ from, state }) => journal?.legacyPartialOf(source, from, target, state.at) ?? [],
    );
    if (strays.length > 0) await discard(target, ...strays);
    for (const { from, stats, root, state } of items) {
      if (policy.move)
        journal?.noteMoved(from, stats, { path: state.at, mtime: state.arrived?.mtime }, !root);
      else if (stats.kind === 'file') journal?.noteDone(from, stats, state.arrived);
    }
    const outcomes = policy.move
      ? await commit(
          source,
          items.map(({ from, stats }) => removalOf({ path: from, stats })),
        )
      : [];
    for (const [index, item] of items.entries()) {
      const outcome = outcomes[index];
      let state: State = { step: 'done', outcome: item.state.outcome };
      if (outcome?.state === 'failed') state = { step: 'failed', error: outcome.error };
      if (outcome?.state === 'changed') {
        const why = 'it changed while it was copied, and so was not deleted';
        state = { step: 'failed', error: new FileError('move', source.describe(item.from), why) };
      }
      moveOn(item, state);
    }
  }

  /**
   * Moves by renaming, where both ends are one file system and the new name is free. Returns the roots that
   * still have to be copied.
   */
  async moveByRenaming(roots: Item[], claims: Claims): Promise<Item[]> {
    const { source, target, journal, progress, retry } = this.context;
    if (source !== target) return roots;
    const moved = new Set<Item>();
    try {
      const denials = await claims.take(roots.map(ownName));
      const looks = await retry(() =>
        look(
          target,
          roots.map(({ to }) => to),
        ),
      );
      const free = roots.filter((_, index) => !denials[index] && looks[index]?.state === 'absent');
      for (const { from, to, stats } of free)
        journal?.noteMoved(from, { ...stats, size: 0, mtime: 0 }, { path: to, mtime: null }, true);
      const renames = free.map(
        ({ from, to, stats }): PlaceOperation => ({
          kind: 'place',
          path: to,
          expected: 'nothing',
          staged: { path: from, stats },
        }),
      );
      let tries = 0;
      const outcomes = await retry(() => commit(target, renames).finally(() => tries++));
      for (const [item, { state }] of zip(free, outcomes)) {
        // An earlier attempt may have made the rename, and lost the connection before the reply.
        const isThere = async (): Promise<boolean> =>
          (await retry(() => look(target, [item.to])))[0]?.state === 'present';
        if (state === 'done' || (state === 'gone' && tries > 1 && (await isThere()))) moved.add(item);
      }
    } finally {
      claims.noteMovedWhole(moved);
      claims.release((item) => !moved.has(item));
    }
    progress.filesCopied += moved.size;
    return roots.filter((item) => !moved.has(item));
  }

  /**
   * Throws if the target is the source itself or, for a source that is a symlink, the file that it points to.
   */
  private async refuseIfSame({ from, stats, root }: Item, to: Buffer, existing: Stats): Promise<void> {
    const { source, policy } = this.context;
    const refusal = (why: string): Error =>
      new FileError(policy.move ? 'move' : 'copy', source.describe(from), why);
    if (stats.kind === 'link' && existing.kind !== 'link') {
      const reached = await realPathOf(source, from);
      if (!reached.equals(from) && (await this.sameFolder.isSameEntry(reached, to)))
        throw refusal('it is a link to the very thing that it would replace');
    }
    // Different stats normally prove that these are two files, but a network mount may return stale stats.
    // A move deletes the source, so it always checks whether they are one file.
    const isAlike = looksAlike(stats, existing);
    if ((!isAlike && !policy.move) || policy.isTargetDistinct) return;
    // A symlink that the user named is followed, unless it is being moved.
    const real = root || policy.move ? from : await realPathOf(source, from);
    const isSame = await this.sameFolder.isSameEntry(real, to);
    if (isSame) throw refusal('the source and the target are the same file');
    if (isSame === undefined && isAlike && policy.move)
      throw refusal('the target may be the same file, and its folder takes no new file by which to tell');
  }

  /**
   * Throws if the target is another named source, as it can be through a symlink at the target or above it.
   */
  private async refuseIfAnother(item: Item, to: Buffer, existing: Stats): Promise<void> {
    const { target } = this.context;
    this.namedFiles ??= this.indexNamedFiles();
    for (const { item: other, real } of (await this.namedFiles).get(foldName(target.paths.name(to))) ?? []) {
      if (other.from.equals(item.from) || !looksAlike(other.stats, existing)) continue;
      if ((await this.sameFolder.isSameEntry(real, to)) !== false)
        throw new FileError('write', target.describe(item.to), 'that would replace another source');
    }
  }

  private async indexNamedFiles(): Promise<Map<string, { item: Item; real: Buffer }[]>> {
    const { source, retry } = this.context;
    const files = await mapLimited(
      this.roots.filter(({ stats }) => stats.kind === 'file'),
      256,
      async (item) => ({
        item,
        real: await retry(() => realPathOf(source, item.from)),
      }),
    );
    return groupBy(files, ({ real }) => foldName(source.paths.name(real)));
  }
}
