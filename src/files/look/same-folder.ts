// Detects whether a source folder and a target folder are the same, or one is inside the other, whatever
// their paths are.
import { allEnded } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { accountOf, type Located, type Reader, retryOnce, unlessRefused } from '../file-system';
import { foldName } from '../name-folding';
import { looksAlike } from './compare';
import { realPathOf } from './look';

/** Yes, no, or undefined if it cannot be told. */
export type Verdict = boolean | undefined;

/** Tests whether two folders are the same, when their paths do not show it. See transfer/marker.ts. */
export type Probe = (sourceFolder: Buffer, targetFolder: Buffer) => Promise<Verdict>;

export const SOURCE_IN_TARGET = 'the source is inside the target';
export const TARGET_IN_SOURCE = 'the target is inside it';

export class SameFolderCheck {
  private readonly verdicts = new Map<string, Promise<Verdict>>();

  constructor(
    private readonly source: Reader,
    private readonly target: Reader,
    private readonly probe: Probe,
  ) {}

  isSameFolder(sourceFolder: Buffer, targetFolder: Buffer): Promise<Verdict> {
    const key = `${pathKey(sourceFolder)}\0${pathKey(targetFolder)}`;
    const verdict = this.verdicts.get(key) ?? this.judge(sourceFolder, targetFolder);
    this.verdicts.set(key, verdict);
    verdict.catch(() => this.verdicts.delete(key));
    return verdict;
  }

  /** Whether two paths are the same directory entry. A symlink at the end of either is not followed. */
  async isSameEntry(from: Buffer, to: Buffer): Promise<Verdict> {
    const ours = this.source.paths;
    const theirs = this.target.paths;
    return (
      foldName(ours.name(from)) === foldName(theirs.name(to)) &&
      this.isSameFolder(ours.parent(from), theirs.parent(to))
    );
  }

  /**
   * If the target folder is inside the source folder, its path relative to the source. Otherwise undefined.
   */
  targetWithinSource(from: Buffer, to: Buffer, realTo: Buffer): Promise<string | undefined> {
    return this.search({ fs: this.source, path: from }, { fs: this.target, path: realTo }, (candidate) =>
      this.isSameFolder(candidate, to),
    );
  }

  /**
   * If the source folder is inside the target folder, its path relative to the target. Otherwise undefined.
   */
  async sourceWithinTarget(from: Buffer, to: Buffer): Promise<string | undefined> {
    const real = await realPathOf(this.source, from);
    return this.search({ fs: this.target, path: to }, { fs: this.source, path: real }, (candidate) =>
      this.isSameFolder(from, candidate),
    );
  }

  /**
   * The path from `outer` to `inner`, or undefined if `inner` is not inside it. The two may be on different
   * hosts, so their paths cannot just be compared. Instead each suffix of `inner`'s real path is tried under
   * `outer`: for `/a/b/c`, those are `a/b/c`, `b/c` and `c`.
   */
  private async search(
    outer: Located<Reader>,
    inner: Located<Reader>,
    isInner: (candidate: Buffer) => Promise<Verdict>,
  ): Promise<string | undefined> {
    const { fs } = outer;
    const names = inner.fs.paths.split(inner.path);
    const leadsThere = async (tail: string): Promise<boolean> => {
      const candidate = fs.paths.join(outer.path, tail);
      const stats = await retryOnce(() => fs.lstat(candidate)).catch(unlessRefused);
      if (stats?.kind !== 'folder') return false;
      if (!((await isInner(candidate)) ?? looksAlike(stats, await inner.fs.stat(inner.path)))) return false;
      // Check that the candidate is really inside `outer`, since a symlink in its path may lead out.
      const [real, root] = await allEnded([fs.realpath(candidate), fs.realpath(outer.path)]);
      return fs.paths.relative(root, real) !== undefined;
    };
    const tails = names.map((_, index) => names.slice(index).join('/'));
    const found = await allEnded(tails.map(leadsThere));
    return tails[found.lastIndexOf(true)];
  }

  private async judge(sourceFolder: Buffer, targetFolder: Buffer): Promise<Verdict> {
    const { source, target } = this;
    if (accountOf(source) === accountOf(target)) {
      const [a, b] = await allEnded([source.realpath(sourceFolder), target.realpath(targetFolder)]);
      if (a.equals(b)) return true;
    }
    return this.probe(sourceFolder, targetFolder);
  }
}
