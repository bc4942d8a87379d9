// --backup-dir: before a file is replaced or deleted, it is linked or copied to the same relative path in the
// backup folder.
import { allEnded, mapLimited } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { ignore, UsageError } from '../../base/errors';
import { commitOne, commitOrFail, discard, failureOf } from '../commit/commit';
import type { Operation } from '../commit/operations';
import type { Context } from '../context';
import { MAX_COPIES, numberedNames } from '../decide/clash';
import { asRefusal, FileError, type Listed, type Reader, type Stats, unlessRefused } from '../file-system';
import { looksAlike } from '../look/compare';
import { lookThrough, lookUp, realPathOf } from '../look/look';
import { foldName } from '../name-folding';
import { partialPath } from '../partial-name';

const AT_ONCE = 256;
/** Backup folders are private, since the files may have been protected only by a folder above them. */
const FOLDER_MODE = 0o700;

/**
 * What happens to an earlier backup of the same file. With 'stays', no new backup is made. With 'stays
 * first', the earlier backup keeps its name, and the new one gets a numbered name.
 */
type Fate = 'is replaced' | 'stays' | 'stays first';

export class Backups {
  /** The creation of each backup folder, finished or in progress, by `pathKey`. */
  private readonly folders = new Map<string, Promise<void>>();
  /** The paths of this run's backups, as `foldName` keys. None is used as a numbered name. */
  private readonly reserved = new Set<string>();
  /** Settles when no numbered name is being given. */
  private numbering: Promise<unknown> = Promise.resolve();

  /**
   * `folder` is the backup folder, and mirrors the layout of the target folder `top`. `copy` copies a file
   * within the target. For each file that is backed up under the name of a symlink to it, `behindLinks` gets
   * its real path, keyed by the `pathKey` of the backup.
   */
  constructor(
    private readonly context: Context,
    private readonly top: Buffer,
    private readonly folder: Buffer,
    private readonly copy: (from: Buffer, to: Buffer) => Promise<void>,
    private readonly behindLinks: Map<string, Buffer>,
  ) {}

  keepAll(files: Listed[]): Promise<(FileError | undefined)[]> {
    return mapLimited(files, AT_ONCE, (file) =>
      this.context.retry(() => this.keep(file, file.path)).then(ignore, asRefusal),
    );
  }

  /**
   * Backs up a file, by a hard link if possible, which costs no space or time. `as` is the path to file it
   * under, which differs from `old.path` if the file was reached through a symlink. `losesNothing` tells
   * whether the replacement contains all of the old file's content; if so, an earlier backup is more
   * valuable, and is kept.
   */
  keep(old: Listed, as: Buffer, losesNothing?: () => Promise<boolean>): Promise<void> {
    const { target } = this.context;
    const hardLink = (path: Buffer): Promise<true | undefined> =>
      target.link('hard', old.path, path).then(() => true, unlessRefused);
    const make = async (path: Buffer): Promise<void> => {
      if (!(await hardLink(path))) await this.duplicate(old, path);
    };
    return this.store(old, as, make, async () => ((await losesNothing?.()) ? 'stays' : 'is replaced'));
  }

  /**
   * Like `keep`, but always by copying. For a file that is to be written in place, which would change a hard
   * link too.
   */
  keepCopy(old: Listed, as: Buffer, losesNothing: () => Promise<boolean>): Promise<void> {
    const judge = async (earlier: Stats): Promise<Fate> => {
      const wasBegun = this.context.journal?.recall('writing', old.path) !== undefined;
      // An earlier backup that looks like the file may be a hard link to it, which the write would change
      // too, so replace it with a copy. If an earlier run began this write, it has done that already.
      if (!wasBegun && looksAlike(earlier, old.stats)) return 'is replaced';
      if (await losesNothing()) return 'stays';
      // An interrupted run has left a mix of old and new, which the user may have edited since. So both
      // backups are kept.
      return wasBegun ? 'stays first' : 'is replaced';
    };
    return this.store(old, as, (path) => this.duplicate(old, path), judge);
  }

  private pathFor(as: Buffer): Buffer {
    const { paths } = this.context.target;
    return paths.join(this.folder, paths.relative(this.top, as) || paths.name(as));
  }

  private async duplicate({ path, stats }: Listed, to: Buffer): Promise<void> {
    const { target } = this.context;
    if (stats.kind === 'link') await target.link('symbolic', await target.readlink(path), to);
    else await this.copy(path, to);
  }

  private async store(
    old: Listed,
    as: Buffer,
    make: (path: Buffer) => Promise<void>,
    judge: (earlier: Stats) => Promise<Fate>,
  ): Promise<void> {
    const { target, tag } = this.context;
    const path = this.pathFor(as);
    const hidden = partialPath(target.paths, path, tag);
    if (!old.path.equals(as)) this.behindLinks.set(pathKey(path), old.path);
    this.reserved.add(foldName(pathKey(path)));
    try {
      // Something may be on its way to this very path, as its numbered name.
      await this.numbering;
      await this.ensureFolder(target.paths.parent(path));
      const [earlier] = await allEnded([lookUp(target, path), discard(target, hidden)]);
      if (earlier?.kind === 'folder') await this.giveNumberedName(path, { path, stats: earlier });
      const fate =
        earlier?.kind === 'file' && old.stats.kind === 'file' ? await judge(earlier) : 'is replaced';
      if (fate === 'stays') return;
      // A symlink is recreated directly, since not every server can rename or hard-link one, and creating one
      // is atomic anyway.
      if (old.stats.kind === 'link') {
        // Read the symlink before removing the earlier backup. If the symlink has been deleted meanwhile,
        // that backup is the only copy, and must stay.
        const content = await target.readlink(old.path);
        await discard(target, path);
        return await target.link('symbolic', content, path);
      }
      await make(hidden);
      const staged = { ...old, path: hidden };
      if (fate === 'stays first') return await this.giveNumberedName(path, staged);
      await commitOrFail(target, [{ kind: 'place', path, expected: 'anything', staged }]);
      // Remove the partial name if it is still there. rename does nothing if both names are hard links to one
      // file.
      if (earlier) await discard(target, hidden);
    } catch (error) {
      const refusal = asRefusal(error);
      await discard(target, hidden);
      if (await lookUp(target, old.path))
        throw new FileError('back up', target.describe(as), refusal, 'it was left as it is');
    }
  }

  private ensureFolder(path: Buffer): Promise<void> {
    const key = pathKey(path);
    const making = this.folders.get(key) ?? this.makeFolder(path);
    this.folders.set(key, making);
    making.catch(() => this.folders.delete(key));
    return making;
  }

  private async makeFolder(path: Buffer): Promise<void> {
    const { target } = this.context;
    // Follow symlinks on the way to the backup folder, but not inside it. A symlink inside it is itself a
    // backup, and could lead anywhere.
    const isWithin = Boolean(target.paths.relative(this.folder, path));
    if (!isWithin && (await lookThrough(target, path))?.kind === 'folder') return;
    await this.ensureFolder(target.paths.parent(path));
    const operation: Operation = { kind: 'make folder', path, mode: FOLDER_MODE };
    const outcome = await commitOne(target, operation);
    const existing = outcome.state === 'changed' ? outcome.stats : undefined;
    if (outcome.state === 'done' || existing?.kind === 'folder') return;
    if (!existing || !isWithin) throw failureOf(target, operation, outcome);
    await this.giveNumberedName(path, { path, stats: existing });
    await commitOrFail(target, [operation]);
  }

  /**
   * Moves `staged` to the first free numbered variant of `like`. Used for an earlier backup of another kind
   * that is in the way, and for a new backup that must not replace an earlier one.
   */
  private giveNumberedName(like: Buffer, staged: Listed): Promise<void> {
    const moving = this.moveToFreeName(like, staged);
    this.numbering = Promise.allSettled([this.numbering, moving]).then(ignore);
    return moving;
  }

  private async moveToFreeName(like: Buffer, staged: Listed): Promise<void> {
    const { target } = this.context;
    for (const path of numberedNames(target.paths, like)) {
      if (this.reserved.has(foldName(pathKey(path)))) continue;
      if (staged.stats.kind === 'link') {
        if (await lookUp(target, path)) continue;
        await this.duplicate(staged, path);
        return discard(target, staged.path);
      }
      const operation: Operation = { kind: 'place', path, expected: 'nothing', staged };
      const outcome = await commitOne(target, operation);
      if (outcome.state === 'done') return;
      if (outcome.state !== 'changed') throw failureOf(target, operation, outcome);
    }
    throw new FileError('find a free name for', target.describe(like), `${MAX_COPIES} copies exist`);
  }
}

/** Where the backups go. As in rsync, a relative path starts at the target folder, `top`. */
export async function findBackupFolder(fs: Reader, typed: Buffer, top: Buffer): Promise<Buffer> {
  const folder = await fs.resolve(typed, top);
  const [real, realTop] = await allEnded([realPathOf(fs, folder), realPathOf(fs, top)]);
  if (real.equals(realTop)) throw new UsageError('--backup-dir is the target folder itself');
  return folder;
}
