import { nameOf, parentOf } from '../../base/byte-path';
import { reason } from '../../base/errors';
import type { CopyContext } from '../copy/context';
import { asRefusal, FileError, type Stats, unlessRefused } from '../file-system';
import { partialPath } from '../partial-name';
import { keptMode, preserved, setWhatIsAllowed } from './attributes';
import { removeLeftovers } from './leftovers';
import { entriesLike, type FolderIndex, lookUp, recentListings, retryOnce } from './look-up';
import { isUnchanged, type Listed, removeListed } from './removal';
import { removeIfThere } from './renaming';

export class Mirroring {
  private readonly sourceListings: (folder: Buffer) => Promise<FolderIndex>;

  constructor(private readonly context: CopyContext) {
    this.sourceListings = recentListings(context.source);
  }

  /**
   * What the source has at a path now. Its folder is listed, so a source that has vanished is a failure and
   * not a lack. The path is tried too, since OpenSSH leaves out of a listing whatever it cannot examine.
   */
  async sourceAt(from: Buffer): Promise<Stats | undefined> {
    const alike = entriesLike(await this.sourceListings(parentOf(from)), nameOf(from));
    if (alike.length > 0) return alike.find(({ name }) => name.equals(nameOf(from)));
    const found = await this.context.source.lstat(from).catch(asRefusal);
    if (!(found instanceof FileError)) return found;
    if (found.code === 'EINVAL') throw found;
    return undefined;
  }

  async remove(items: Listed[]): Promise<FileError[]> {
    const { target, signal, retry, progress } = this.context;
    const onRemoved = (): void => void progress.filesDeleted++;
    return removeListed(target, items, { signal, retry, onRemoved, onlyUnchanged: true, opensFolders: true });
  }

  /** Where a folder is built that is to take the place of a file or link. Without a rename, that goes first. */
  async stage(old: Listed): Promise<Buffer> {
    const { target, tag, options } = this.context;
    if (options.inPlace || !(await target.canRename())) {
      await this.removeOld(old);
      return old.path;
    }
    await this.dropStage(old);
    return partialPath(old.path, tag);
  }

  /** To be called once the folder is whole. */
  async swapIn(old: Listed, staged: Buffer): Promise<void> {
    const { target } = this.context;
    if (staged.equals(old.path)) return;
    if (!(await lookUp(target, staged))) {
      // The link may have been lost after the rename.
      if ((await lookUp(target, old.path))?.kind === 'folder') return;
      throw new FileError('replace', target.describe(old.path), 'the new folder has gone');
    }
    await this.removeOld(old);
    await retryOnce(() => target.rename(staged, old.path));
  }

  async dropStage(old: Listed): Promise<void> {
    const path = partialPath(old.path, this.context.tag);
    const stats = await lookUp(this.context.target, path);
    if (stats) await removeLeftovers(this.context, [{ path, stats }]);
    if (stats && (await lookUp(this.context.target, path)))
      throw new FileError('delete', this.context.target.describe(path), 'it is in the way of a new copy');
  }

  /** For a thing whose content is right already. Resolves to whether all of it was allowed. */
  async setAttributes({ path, stats }: Listed, source: Stats): Promise<boolean> {
    const { target, notice } = this.context;
    const now = await lookUp(target, path);
    // A link would pass the change on, and the source's time on other content would hide that from the next sync.
    if (!now || !isUnchanged(stats, now))
      throw new FileError('update', target.describe(path), 'it has changed since it was listed');
    const refusal = await setWhatIsAllowed((some) => target.setAttributes(path, some), preserved(source));
    // Some servers, such as rclone, accept a new mode and drop it.
    const isNewMode = !refusal && keptMode(stats) !== keptMode(source);
    const after = isNewMode ? await target.lstat(path).catch(unlessRefused) : undefined;
    const failure =
      after?.mode === stats.mode
        ? new FileError('set the mode of', target.describe(path), 'that disk does not keep it')
        : refusal;
    if (failure) notice(reason(failure));
    return !failure;
  }

  private async removeOld({ path, stats }: Listed): Promise<void> {
    const { target, progress } = this.context;
    const now = await lookUp(target, path);
    if (!now) return;
    if (!isUnchanged(stats, now))
      throw new FileError('replace', target.describe(path), 'it has changed since it was listed');
    await removeIfThere(this.context, path);
    progress.filesDeleted++;
  }
}
