// Whether a source and a target are one thing. Names cannot tell: a host may be this machine, two hosts may share
// a disk, and a folder may be mounted twice. So a marker is made on one side and looked for on the other.
import { fromKey, isInside, joinPath, nameOf, parentOf, pathKey } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import {
  accountOf,
  asRefusal,
  FileError,
  type FileSystem,
  type Located,
  type OpenFile,
  type OpenOptions,
  type Stats,
  unlessRefused,
} from '../file-system';
import { foldName } from '../name-folding';
import { partialPath, tagOf } from '../partial-name';
import { lookUp, realPathOf, retryOnce } from './look-up';

/** FAT keeps times in steps of two seconds. */
const TIME_STEP_SECONDS = 2;

/** Undefined where it cannot be told. */
export type Verdict = boolean | undefined;

/** Paths that differ in this are never one entry. */
export const nameKey = (path: Buffer): string => foldName(pathKey(nameOf(path)));

/** False only if the two cannot be one file. A server that states no time gives 0. */
export function looksAlike(a: Stats, b: Stats): boolean {
  const sameTime = Math.abs(a.mtime - b.mtime) <= TIME_STEP_SECONDS || a.mtime <= 0 || b.mtime <= 0;
  return sameTime && a.kind === b.kind && (a.kind !== 'file' || a.size === b.size);
}

/** Whatever has the name is removed and never opened, since it could be a link to somewhere else. */
export async function createAnew(
  { fs, path }: Located,
  options: Omit<OpenOptions, 'access'>,
): Promise<OpenFile> {
  const create = (): Promise<OpenFile> => fs.open(path, { ...options, access: 'create' });
  const file = await create().catch(unlessRefused);
  if (file) return file;
  await retryOnce(() => fs.remove(path, 'file')).catch(unlessRefused);
  return retryOnce(create);
}

export class SameFileCheck {
  private readonly verdicts = new Map<string, Promise<Verdict>>();

  /** `onMarker` is told of each folder in which a kill could leave a marker. */
  constructor(
    private readonly source: FileSystem,
    private readonly target: FileSystem,
    private readonly tag: string,
    private readonly onMarker: (folder: Buffer) => void = ignore,
  ) {}

  isSameFolder(sourceFolder: Buffer, targetFolder: Buffer): Promise<Verdict> {
    const key = `${pathKey(sourceFolder)}\0${pathKey(targetFolder)}`;
    const verdict = this.verdicts.get(key) ?? this.probe(sourceFolder, targetFolder);
    this.verdicts.set(key, verdict);
    verdict.catch(() => this.verdicts.delete(key));
    return verdict;
  }

  /** Whether two paths, neither of which ends in a link to follow, are one entry of one folder. */
  async isSameEntry(from: Buffer, to: Buffer): Promise<Verdict> {
    return nameKey(from) === nameKey(to) && this.isSameFolder(parentOf(from), parentOf(to));
  }

  /** The path from the source folder to the target folder, if that is further down within it. */
  targetWithinSource(from: Buffer, to: Buffer, realTo: string): Promise<string | undefined> {
    return this.search({ fs: this.source, path: from }, { fs: this.target, path: to }, realTo, (candidate) =>
      this.isSameFolder(candidate, to),
    );
  }

  /** The path from the target folder to the source folder, if that is further down within it. */
  async sourceWithinTarget(from: Buffer, to: Buffer): Promise<string | undefined> {
    const real = pathKey((await realPathOf(this.source, from)) ?? from);
    return this.search({ fs: this.target, path: to }, { fs: this.source, path: from }, real, (candidate) =>
      this.isSameFolder(from, candidate),
    );
  }

  /** If `outer` holds `inner`, then some tail of the real path of `inner` leads there from `outer`. */
  private async search(
    outer: Located,
    inner: Located,
    innerReal: string,
    isInner: (candidate: Buffer) => Promise<Verdict>,
  ): Promise<string | undefined> {
    const names = innerReal.split('/').filter(Boolean);
    const leadsThere = async (tail: string): Promise<boolean> => {
      const candidate = joinPath(outer.path, fromKey(tail));
      const stats = await retryOnce(() => outer.fs.lstat(candidate)).catch(unlessRefused);
      if (stats?.kind !== 'folder') return false;
      if (!((await isInner(candidate)) ?? looksAlike(stats, await inner.fs.stat(inner.path)))) return false;
      // A link on the way may lead out of `outer`.
      const [real, root] = await Promise.all([outer.fs.realpath(candidate), outer.fs.realpath(outer.path)]);
      return isInside(real, root);
    };
    const tails = names.map((_, index) => names.slice(index).join('/'));
    const found = await Promise.all(tails.map(leadsThere));
    return tails[found.lastIndexOf(true)];
  }

  private async probe(sourceFolder: Buffer, targetFolder: Buffer): Promise<Verdict> {
    const { source, target } = this;
    if (accountOf(source) === accountOf(target)) {
      const [a, b] = await Promise.all([source.realpath(sourceFolder), target.realpath(targetFolder)]);
      if (a.equals(b)) return true;
    }
    // Each pair of folders has a name of its own, or one probe could see the marker of another.
    const name = `probe-${tagOf(pathKey(sourceFolder), pathKey(targetFolder))}`;
    const marker = partialPath(joinPath(targetFolder, name), this.tag);
    this.onMarker(targetFolder);
    const file = await createAnew({ fs: target, path: marker }, { mode: 0o600 }).catch(unlessRefused);
    if (!file) return undefined;
    await file.close().catch(unlessRefused);
    const seen = await lookUp(source, joinPath(sourceFolder, nameOf(marker))).catch(asRefusal);
    await retryOnce(() => target.remove(marker, 'file')).catch(unlessRefused);
    return seen instanceof FileError ? undefined : seen !== undefined;
  }
}
