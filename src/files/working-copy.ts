import { existsSync, readFileSync } from 'node:fs';
import { copyFile, rename } from 'node:fs/promises';
import { nameOf, pathKey } from '../base/byte-path';
import { unlessMissing } from '../base/errors';
import { formatSize } from '../base/format';
import { nativePath, treePath } from '../system/local-paths';
import type { AskClash } from './decide/clash';
import { EditFolder } from './edit-folder';
import { FileError, type FileSystem, type Located, type Stats } from './file-system';
import { Job, type JobSpec } from './job';
import { isUnchanged, sameChecksum } from './look/compare';
import { TargetChanged } from './transfer/landing';

const MAX_EDIT_BYTES = 100_000_000;

/** The remote file as it was at one moment. No `stats` means that it was missing. */
export interface ServerVersion {
  stats: Stats | undefined;
}

/**
 * Copies one file. With `askClash`, an existing target is replaced only if that answers "overwrite", and only
 * if the target does not change during the copy. Otherwise this throws `TargetChanged`.
 */
async function copy(from: Located, to: Located, signal: AbortSignal, askClash?: AskClash): Promise<void> {
  const spec: JobSpec = {
    sources: [from.path],
    target: to.path,
    placing: 'as',
    recursive: false,
    mustKeepOwner: true,
    clash: askClash ? undefined : 'overwrite',
  };
  const job = new Job(from.fs, to.fs, spec, { askClash });
  await job.run(signal);
  if (job.failures[0]) throw job.failures[0];
  if (job.progress.filesSkipped > 0) throw new TargetChanged(to.fs.describe(to.path));
}

/** A remote file fetched for an editor, which knows whether either end has changed since. */
export class WorkingCopy {
  readonly folder: EditFolder;
  /** The local path to give the editor. */
  readonly path: string;
  /** A local copy of what the server held at the last download or upload. */
  private readonly base: Located;
  /** The file is to be saved under a new name, so anything found at that name is a conflict. */
  private isNew = false;

  private constructor(
    public remote: Located,
    private readonly local: FileSystem,
  ) {
    this.folder = new EditFolder(nameOf(remote.path), `${remote.fs.label}:${pathKey(remote.path)}`);
    this.path = this.folder.file;
    this.base = { fs: local, path: treePath(this.folder.privatePath('base')) };
  }

  static async fetch(remote: Located, local: FileSystem, signal: AbortSignal): Promise<WorkingCopy> {
    const working = new WorkingCopy(remote, local);
    try {
      await working.download(signal);
      return working;
    } catch (error) {
      working.discard();
      throw error;
    }
  }

  /**
   * Whether the working copy differs from what was last downloaded or uploaded. False while the working copy
   * is missing, which happens for a moment when some editors save.
   */
  get isEdited(): boolean {
    try {
      return !readFileSync(this.path).equals(readFileSync(nativePath(this.base.path)));
    } catch {
      return existsSync(this.path);
    }
  }

  /** Replaces the working copy with the server's version, unless an editor saves it meanwhile. */
  async download(signal: AbortSignal): Promise<void> {
    const { fs, path } = this.remote;
    if ((await fs.stat(path)).size > MAX_EDIT_BYTES)
      throw new FileError('edit', fs.describe(path), `it is over ${formatSize(MAX_EDIT_BYTES)}`);
    // Replace the working copy before the base. In the other order, the old working copy would differ from
    // the new base, and could be uploaded as an edit.
    await copy(this.remote, this.snapshot, signal);
    const staged = this.folder.privatePath('staged');
    await copyFile(nativePath(this.snapshot.path), staged);
    if (this.isEdited) return;
    await rename(staged, this.path);
    await rename(nativePath(this.snapshot.path), nativePath(this.base.path));
  }

  redirect(fs: FileSystem, newPath?: Buffer): void {
    this.remote = { fs, path: newPath ?? this.remote.path };
    this.isNew ||= newPath !== undefined;
  }

  async lookAtServer(): Promise<ServerVersion> {
    return { stats: await unlessMissing(this.remote.fs.stat(this.remote.path)) };
  }

  /**
   * Compares the remote file with the base by content, since an mtime in whole seconds would miss a quick
   * change.
   */
  async differsFromBase({ stats }: ServerVersion, signal: AbortSignal): Promise<boolean> {
    if (this.isNew) return stats !== undefined;
    const { size } = await this.local.stat(this.base.path);
    return stats?.size !== size || !(await sameChecksum(this.remote, this.base, size, signal));
  }

  /** Throws `TargetChanged` if the remote file is no longer the `expected` version. */
  async upload(expected: ServerVersion, signal: AbortSignal): Promise<void> {
    const ifAsSeen: AskClash = async ({ existing }) => ({
      choice: expected.stats && isUnchanged(expected.stats, existing) ? 'overwrite' : 'skip',
      forAll: false,
    });
    // The editor may save again meanwhile, so what is sent is a snapshot.
    const { snapshot } = this;
    await copy(this.edited, snapshot, signal);
    await copy(snapshot, this.remote, signal, ifAsSeen);
    this.isNew = false;
    await rename(nativePath(snapshot.path), nativePath(this.base.path));
  }

  /**
   * Removes sshdeck's own files, and leaves the working copy for an editor that may still have it open. An
   * unedited copy that was fetched as root is removed too, since it may be secret.
   */
  leave(): void {
    const isSecret = this.remote.fs.isRoot && !this.isEdited;
    this.folder.removePrivateFiles();
    if (isSecret) this.folder.removeFile();
  }

  discard(): void {
    this.folder.remove();
  }

  private get snapshot(): Located {
    return { fs: this.local, path: treePath(this.folder.privatePath('snapshot')) };
  }

  private get edited(): Located {
    return { fs: this.local, path: treePath(this.path) };
  }
}
