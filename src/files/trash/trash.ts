// An account's freedesktop.org trash: each deleted item is under files/, with a note of its original path
// under info/.
import { randomBytes } from 'node:crypto';
import { allEnded, mapLimited } from '../../base/async';
import { isPlainName, pathKey } from '../../base/byte-path';
import { discard } from '../commit/commit';
import { moveEach } from '../commit/moves';
import { removeListed } from '../commit/removal';
import {
  asRefusal,
  FileError,
  type FileSystem,
  isMissing,
  type Listed,
  listAll,
  unlessRefused,
} from '../file-system';
import { lookUp } from '../look/look';
import { listTree } from '../look/tree';
import { makeFolders } from '../make-folders';
import { readAt, sourceOf } from '../reading/source';
import { formatInfo, parseInfo, type TrashInfo } from './info';

const AT_ONCE = 64;
const MAX_INFO_BYTES = 16 * 1024;
/** Longer names are truncated, to leave room for a random suffix and `.trashinfo`. */
const MAX_NAME_BYTES = 200;

/** An item in the trash, at `path`. `origin` is undefined if its note is missing or damaged. */
export interface Trashed extends Listed, Partial<TrashInfo> {}

export class Trash {
  /** `folder` is a real path, and need not exist yet. */
  constructor(
    readonly fs: FileSystem,
    readonly folder: Buffer,
  ) {}

  holds(real: Buffer): boolean {
    return this.fs.paths.relative(this.folder, real) !== undefined;
  }

  isWithin(real: Buffer): boolean {
    return this.fs.paths.relative(real, this.folder) !== undefined;
  }

  /** A new, randomly suffixed path under files/ for an item with this name. */
  placeFor(name: string): Buffer {
    const start =
      name.length > MAX_NAME_BYTES
        ? name.slice(0, MAX_NAME_BYTES).replace(/[\xc0-\xff][\x80-\xbf]*$/, '')
        : name;
    return this.fs.paths.join(this.folder, `files/${start}.${randomBytes(4).toString('hex')}`);
  }

  /** Moves items to the trash. Returns for each its entry there, or its error. */
  async put(items: Listed[]): Promise<(Trashed | FileError)[]> {
    const { fs } = this;
    await this.make();
    return mapLimited(items, AT_ONCE, async ({ path: origin, stats }) => {
      const path = this.placeFor(fs.paths.name(origin));
      // The note is written first, so that no item is ever in the trash without one.
      const refusal = await this.note(path, origin).catch(asRefusal);
      const [failure] = refusal ? [refusal] : await moveEach(fs, [{ from: origin, to: path, stats }]);
      if (!failure) return { path, stats, origin };
      await discard(fs, this.noteOf(path));
      return new FileError('move to the trash', fs.describe(origin), failure.cause);
    });
  }

  /**
   * Writes the .trashinfo for a path from `placeFor`. Public for callers that put the item there themselves.
   */
  async note(path: Buffer, origin: Buffer): Promise<undefined> {
    const { fs } = this;
    const file = { path: this.noteOf(path), data: formatInfo(origin, new Date()), mode: 0o600 };
    await fs.createWhole(file).catch(async (error: unknown) => {
      if (!isMissing(error)) throw error;
      await this.make();
      await fs.createWhole(file);
    });
  }

  /** The items in the trash, the most recently deleted first. */
  async list(signal: AbortSignal): Promise<Trashed[]> {
    const { fs } = this;
    const files = fs.paths.join(this.folder, 'files');
    if (!(await lookUp(fs, files))) return [];
    const entries = (await listAll(fs, files)).filter(({ name }) => isPlainName(name));
    const all = await mapLimited(entries, AT_ONCE, async (stats): Promise<Trashed> => {
      signal.throwIfAborted();
      const path = fs.paths.join(files, pathKey(stats.name));
      const note = await readAt(sourceOf({ fs, path: this.noteOf(path) }), 0, MAX_INFO_BYTES).catch(
        unlessRefused,
      );
      return { path, stats, ...(note && parseInfo(note)) };
    });
    return all.sort((a, b) => (b.deletedAt?.getTime() ?? 0) - (a.deletedAt?.getTime() ?? 0));
  }

  /**
   * Moves items back, never overwriting anything. A missing parent folder is recreated with mode 700, as its
   * mode is unknown.
   */
  async restore(items: Trashed[]): Promise<void> {
    const { fs } = this;
    const moves = items.map(({ path, stats, origin }) => {
      if (!origin) throw new FileError('restore', fs.describe(path), 'there is no note of where it was');
      return { from: path, to: origin, stats };
    });
    const folders = new Map(moves.map(({ to }) => [pathKey(fs.paths.parent(to)), fs.paths.parent(to)]));
    for (const folder of folders.values()) await makeFolders(fs, folder, 0o700);
    const failures = await moveEach(fs, moves);
    await discard(fs, ...items.filter((_, index) => !failures[index]).map(({ path }) => this.noteOf(path)));
    const failure = failures.find(Boolean);
    if (failure) throw failure;
  }

  /** Deletes items from the trash permanently. */
  async remove(items: Listed[], signal: AbortSignal): Promise<void> {
    const { fs } = this;
    const trees = await mapLimited(items, 8, (item) => listTree(fs, item, signal));
    const [failure] = await removeListed(fs, trees.flat(), { signal, opensFolders: true });
    const left = failure ? await mapLimited(items, AT_ONCE, ({ path }) => lookUp(fs, path)) : [];
    await discard(fs, ...items.filter((_, index) => !left[index]).map(({ path }) => this.noteOf(path)));
    if (failure) throw failure;
  }

  private noteOf(path: Buffer): Buffer {
    const { paths } = this.fs;
    return paths.join(this.folder, `info/${paths.name(path)}.trashinfo`);
  }

  private async make(): Promise<void> {
    const { fs, folder } = this;
    await allEnded(['files', 'info'].map((name) => makeFolders(fs, fs.paths.join(folder, name), 0o700)));
  }
}
