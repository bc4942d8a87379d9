// --backup-dir: whatever is about to be replaced or deleted gets a second name first, at the same place in that folder.
import { mapLimited } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import { commitOne, commitOrFail, discard, failureOf } from '../commit/commit';
import type { Operation } from '../commit/operations';
import type { Context } from '../context';
import { numberedNames } from '../decide/clash';
import { asRefusal, FileError, type Listed, unlessRefused } from '../file-system';
import { looksAlike } from '../look/compare';
import { lookThrough, lookUp } from '../look/look';
import { partialPath } from '../partial-name';

const AT_ONCE = 256;
/** The files may have been private by way of a folder above them. */
const FOLDER_MODE = 0o700;

export class Backups {
  /** By `pathKey`: the folders that are being made, or have been. */
  private readonly folders = new Map<string, Promise<void>>();

  /** `top` is the target folder that `folder` is a likeness of. `copy` copies a file within the target. */
  constructor(
    private readonly context: Context,
    private readonly top: Buffer,
    private readonly folder: Buffer,
    private readonly copy: (from: Buffer, to: Buffer) => Promise<void>,
  ) {}

  keepAll(files: Listed[]): Promise<(FileError | undefined)[]> {
    return mapLimited(files, AT_ONCE, (file) =>
      this.context.retry(() => this.keep(file, file.path)).then(ignore, asRefusal),
    );
  }

  /** A hard link costs no room and no time. `as` is the path that it goes by, where `old` is behind a link. */
  keep(old: Listed, as: Buffer): Promise<void> {
    const { target } = this.context;
    const hardLink = (path: Buffer): Promise<true | undefined> =>
      target.link('hard', old.path, path).then(() => true, unlessRefused);
    return this.store(old, as, async (path) => {
      // Some systems follow a link that they are asked to give a second name.
      if (old.stats.kind === 'link' || !(await hardLink(path))) await this.duplicate(old, path);
    });
  }

  /** For a file that is to be written in place. `isOwnWork` tells whether it is only what a stopped run had written. */
  async keepCopy(old: Listed, as: Buffer, isOwnWork: () => Promise<boolean>): Promise<void> {
    const earlier = await lookUp(this.context.target, this.pathFor(as));
    if (earlier && !looksAlike(earlier, old.stats) && (await isOwnWork())) return;
    await this.store(old, as, (path) => this.duplicate(old, path));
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

  /** An earlier backup of the same name is replaced, once the new one is whole. */
  private async store(old: Listed, as: Buffer, make: (path: Buffer) => Promise<void>): Promise<void> {
    const { target, tag } = this.context;
    const path = this.pathFor(as);
    const hidden = partialPath(target.paths, path, tag);
    try {
      await this.ensureFolder(target.paths.parent(path));
      const [earlier] = await Promise.all([lookUp(target, path), discard(target, hidden)]);
      if (earlier?.kind === 'folder') await this.moveAside({ path, stats: earlier });
      // Not every server can rename a link, and one is whole as soon as it is made.
      if (old.stats.kind === 'link') return await discard(target, path).then(() => make(path));
      await make(hidden);
      await commitOrFail(target, [
        { kind: 'place', path, expected: 'anything', staged: { ...old, path: hidden } },
      ]);
      // Renaming one name of a file over another does nothing.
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
    // The user's own path may lead through links. One within the folder is a backup, and could lead anywhere.
    const isWithin = Boolean(target.paths.relative(this.folder, path));
    if (!isWithin && (await lookThrough(target, path))?.kind === 'folder') return;
    await this.ensureFolder(target.paths.parent(path));
    const operation: Operation = { kind: 'make folder', path, mode: FOLDER_MODE };
    const outcome = await commitOne(target, operation);
    const existing = outcome.state === 'changed' ? outcome.stats : undefined;
    if (outcome.state === 'done' || existing?.kind === 'folder') return;
    if (!existing || !isWithin) throw failureOf(target, operation, outcome);
    await this.moveAside({ path, stats: existing });
    await commitOrFail(target, [operation]);
  }

  /** An earlier backup of another kind is in the way. It is kept under a numbered name. */
  private async moveAside(staged: Listed): Promise<void> {
    const { target } = this.context;
    for (const path of numberedNames(target.paths, staged.path)) {
      const operation: Operation = { kind: 'place', path, expected: 'nothing', staged };
      const outcome = await commitOne(target, operation);
      if (outcome.state === 'failed') throw outcome.error;
      if (outcome.state !== 'changed') return;
    }
  }
}
