// Whether a folder of the source and one of the target are the same, or lie within each other, under any names.
import { allEnded } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { accountOf, type Located, type Reader, retryOnce, unlessRefused } from '../file-system';
import { foldName } from '../name-folding';
import { looksAlike } from './compare';
import { realPathOf } from './look';

/** Undefined where it cannot be told. */
export type Verdict = boolean | undefined;

/** Tells whether two folders are one, where their paths do not. */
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

  /** Whether two paths, neither of which ends in a link to follow, are one entry of one folder. */
  async isSameEntry(from: Buffer, to: Buffer): Promise<Verdict> {
    const ours = this.source.paths;
    const theirs = this.target.paths;
    return (
      foldName(ours.name(from)) === foldName(theirs.name(to)) &&
      this.isSameFolder(ours.parent(from), theirs.parent(to))
    );
  }

  /** The path from the source folder to the target folder, if that is further down within it. */
  targetWithinSource(from: Buffer, to: Buffer, realTo: Buffer): Promise<string | undefined> {
    return this.search({ fs: this.source, path: from }, { fs: this.target, path: realTo }, (candidate) =>
      this.isSameFolder(candidate, to),
    );
  }

  /** The path from the target folder to the source folder, if that is further down within it. */
  async sourceWithinTarget(from: Buffer, to: Buffer): Promise<string | undefined> {
    const real = await realPathOf(this.source, from);
    return this.search({ fs: this.target, path: to }, { fs: this.source, path: real }, (candidate) =>
      this.isSameFolder(from, candidate),
    );
  }

  /** If `outer` holds `inner`, then some tail of the real path of `inner` leads there from `outer`. */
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
      // A link on the way may lead out of `outer`.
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
