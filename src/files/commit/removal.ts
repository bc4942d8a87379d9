// Deletes trees that were listed earlier. The listing may be stale, so each folder is checked again first.
import { fromKey, pathKey } from '../../base/byte-path';
import { inGroupsOf, zip } from '../../base/lists';
import { keptMode, openedMode } from '../decide/attributes';
import { FileError, type FileSystem, type Listed } from '../file-system';
import { look } from '../look/look';
import { byDepth } from '../paths';
import type { Retry } from '../retry';
import { commit, failureOf } from './commit';
import { type Operation, removalOf } from './operations';

const BATCH = 1024;

export interface RemovalOptions {
  signal: AbortSignal;
  retry?: Retry;
  /** Leave a file that has been written to since it was listed. */
  onlyUnchanged?: boolean;
  /** Make a read-only folder writable, in order to empty it. */
  opensFolders?: boolean;
  /**
   * Called with files and symlinks just before they are deleted. Any for which it returns an error is kept.
   */
  beforeRemoving?(items: Listed[]): Promise<(FileError | undefined)[]>;
  onRemoved?(): void;
}

class TreeRemoval {
  readonly failures: FileError[] = [];
  /**
   * Paths that failed. Everything under them is skipped: a folder may have been replaced by a symlink, and
   * deleting through that would remove files elsewhere.
   */
  private readonly skipped = new Set<string>();
  /** Folders that still hold something that could not be deleted, and so are kept. */
  private readonly occupied = new Set<string>();
  /** Read-only folders that were made writable, with their original stats, for restoring the mode. */
  private opened: Listed[] = [];
  private readonly retry: Retry;

  constructor(
    private readonly fs: FileSystem,
    private readonly options: RemovalOptions,
  ) {
    this.retry = options.retry ?? ((step) => step());
  }

  async run(items: Listed[]): Promise<void> {
    const { fs, options } = this;
    const folders = items.filter(({ stats }) => stats.kind === 'folder');
    const levels = byDepth(folders, ({ path }) => fs.paths.split(path));
    const toDelete = new Set(folders.map(({ path }) => pathKey(path)));
    if (options.opensFolders) {
      const parents = new Set(items.map(({ path }) => this.parentKey(path)));
      await this.open(await this.present([...parents].filter((key) => !toDelete.has(key)).map(fromKey)));
    }
    for (const level of levels) await this.inBatches(level, (batch) => this.checkFolders(batch));
    const files = items.filter(({ stats }) => stats.kind !== 'folder');
    await this.inBatches(files, (batch) => this.removeFiles(batch));
    for (const level of levels.reverse()) await this.inBatches(level, (batch) => this.removeFolders(batch));
    const staying = this.opened.filter(
      ({ path }) => !toDelete.has(pathKey(path)) || this.occupied.has(pathKey(path)),
    );
    await this.setModes(staying, keptMode);
  }

  private parentKey(path: Buffer): string {
    return pathKey(this.fs.paths.parent(path));
  }

  private async inBatches(items: Listed[], step: (batch: Listed[]) => Promise<void>): Promise<void> {
    for (const batch of inGroupsOf(BATCH, items)) {
      this.options.signal.throwIfAborted();
      for (const { path } of batch)
        if (this.skipped.has(this.parentKey(path))) this.skipped.add(pathKey(path));
      await step(batch.filter(({ path }) => !this.skipped.has(pathKey(path))));
    }
  }

  private fail({ path }: Listed, error: FileError): void {
    this.failures.push(error);
    this.skipped.add(pathKey(path));
    this.occupied.add(this.parentKey(path));
  }

  private async present(paths: Buffer[]): Promise<Listed[]> {
    const looks = await this.retry(() => look(this.fs, paths));
    return zip(paths, looks).flatMap(([path, seen]) =>
      seen.state === 'present' ? { path, stats: seen.stats } : [],
    );
  }

  private async checkFolders(folders: Listed[]): Promise<void> {
    const { fs } = this;
    const looks = await this.retry(() =>
      look(
        fs,
        folders.map(({ path }) => path),
      ),
    );
    const still: Listed[] = [];
    for (const [folder, seen] of zip(folders, looks)) {
      const changed = (): FileError =>
        new FileError('delete', fs.describe(folder.path), 'it has changed since it was listed');
      if (seen.state === 'unknown') this.fail(folder, seen.cause);
      else if (seen.state === 'present' && seen.stats.kind !== 'folder') this.fail(folder, changed());
      else if (seen.state === 'present') still.push({ path: folder.path, stats: seen.stats });
    }
    if (this.options.opensFolders) await this.open(still);
  }

  private async open(folders: Listed[]): Promise<void> {
    const closed = folders.filter(({ stats }) => stats.kind === 'folder' && openedMode(stats) !== undefined);
    this.opened = this.opened.concat(closed);
    await this.setModes(closed, openedMode);
  }

  /** A failed chmod is ignored here. If it matters, it shows later as a file that cannot be deleted. */
  private async setModes(folders: Listed[], modeOf: typeof openedMode): Promise<void> {
    const updates = folders.map(
      ({ path, stats }): Operation => ({
        kind: 'update',
        path,
        expected: stats,
        attributes: { mode: modeOf(stats) },
      }),
    );
    await this.retry(() => commit(this.fs, updates));
  }

  private async removeFiles(files: Listed[]): Promise<void> {
    const { beforeRemoving, onlyUnchanged } = this.options;
    const objections = (await beforeRemoving?.(files)) ?? [];
    for (const [index, error] of objections.entries()) if (error) this.fail(files[index] as Listed, error);
    await this.remove(
      files.filter((_, index) => !objections[index]),
      (file) => (onlyUnchanged ? removalOf(file) : { kind: 'remove', path: file.path, expected: 'anything' }),
    );
  }

  private async removeFolders(folders: Listed[]): Promise<void> {
    const isOccupied = ({ path }: Listed): boolean => this.occupied.has(pathKey(path));
    for (const { path } of folders.filter(isOccupied)) this.occupied.add(this.parentKey(path));
    await this.remove(
      folders.filter((folder) => !isOccupied(folder)),
      ({ path }) => ({ kind: 'remove', path, expected: 'anything', isFolder: true }),
    );
  }

  private async remove(items: Listed[], operationFor: (item: Listed) => Operation): Promise<void> {
    const { fs } = this;
    const operations = items.map(operationFor);
    const waitingTo = (): string => `delete ${fs.describe(items[0]?.path as Buffer)}`;
    const outcomes = items.length > 0 ? await this.retry(() => commit(fs, operations), waitingTo) : [];
    for (const [index, [operation, outcome]] of zip(operations, outcomes).entries()) {
      const failure = failureOf(fs, operation, outcome);
      if (failure) this.fail(items[index] as Listed, failure);
      else this.options.onRemoved?.();
    }
  }
}

/** Deletes exactly the listed items, and returns an error for each that could not be deleted. */
export async function removeListed(
  fs: FileSystem,
  items: Listed[],
  options: RemovalOptions,
): Promise<FileError[]> {
  const removal = new TreeRemoval(fs, options);
  await removal.run(items);
  return removal.failures;
}
