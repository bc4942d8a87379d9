// The source folder of a watch: its changes, its ignore rules, and checks that it has not vanished or been
// unmounted.
import { stat } from 'node:fs/promises';
import { fromKey, pathKey } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import { printable } from '../../base/text';
import { uncheckedPath } from '../../system/local-paths';
import { childOf, type Located, listAll, unlessRefused } from '../file-system';
import { parsePartialName } from '../partial-name';
import { ancestorsOf } from '../paths';
import { IGNORE_FILE, type IsExcluded } from '../sync/excludes';
import { type Filter, filterFor } from '../sync/filter';
import type { SyncOptions } from '../sync/plan';
import { Changes } from './changes';
import { nameIn, pathIn } from './stamps';

export interface SourceHooks {
  /** An event has arrived, so `catchUp` has work to do. */
  onEvent(): void;
  /** `isModified` means that the file's content may have changed, even if its size and mtime have not. */
  onChange(path: string, isModified: boolean): void;
  onGone(path: string): void;
  onNewRules(): void;
  onNotice(text: string): void;
}

/**
 * A string that changes if another folder takes this path, as when a disk is unmounted and its mount point
 * shows. Undefined if there is no folder, or it cannot be examined. The birth time is included because a disk
 * may reuse an inode number at once.
 */
async function identityOf(path: Buffer): Promise<string | undefined> {
  const stats = await stat(uncheckedPath(path)).catch(ignore);
  return stats?.isDirectory() ? `${stats.dev} ${stats.ino} ${stats.birthtimeMs}` : undefined;
}

const isHidden = (relative: string): boolean => /(^|\/)\./.test(relative);

export class WatchedSource {
  /** Undefined while the folder is not being followed. */
  filter: Filter | undefined;
  readonly changes: Changes;
  private identity: string | undefined;
  private mode: number | undefined;
  /**
   * Earlier git rules, by fingerprint, which stay in force. `git stash` can remove rules for a while, and the
   * files that they ignored must not be uploaded meanwhile.
   */
  private readonly earlierRules = new Map<string, IsExcluded>();
  /** The device number of the top folder, and of each mount point inside it, by relative path. */
  private readonly disks = new Map<string, number>();

  constructor(
    private readonly at: Located,
    private readonly options: SyncOptions,
    signal: AbortSignal,
    private readonly hooks: SourceHooks,
  ) {
    const checkRules = (path: string): void => {
      if (options.gitignore && nameIn(path) === IGNORE_FILE) hooks.onNewRules();
    };
    this.changes = new Changes(signal, {
      isWanted: (path, isFolder) => this.isWanted(path, isFolder),
      onEvent(path) {
        checkRules(path);
        hooks.onEvent();
      },
      onChange: (path) => {
        // The first scan reports every entry as new, and those are not changes.
        if (this.identity === undefined) return;
        checkRules(path);
        hooks.onChange(path, true);
      },
      onTouched: (path) => hooks.onChange(path, false),
      onGone(path) {
        checkRules(path);
        hooks.onGone(path);
      },
      onFolder: (folder, disk) => this.noteDisk(folder, disk),
      onListed: (folder, names) => this.learnRules(folder, names),
      onNotice: hooks.onNotice,
    });
  }

  /**
   * Reads the rules and scans the folder, for the first time or again. `filter` stays undefined if the folder
   * is missing.
   */
  async start(): Promise<void> {
    const { at } = this;
    const git = this.filter?.git;
    if (git)
      this.earlierRules.set(git.fingerprint, (relative, isFolder) => git.isIgnored(relative, isFolder));
    this.filter = undefined;
    const identity = await identityOf(at.path);
    if (!identity) return;
    const root = await at.fs.realpath(at.path);
    this.filter = this.withEarlierRules(await filterFor(at, this.options));
    this.mode = await this.readMode();
    await this.changes.scanAll(root);
    this.identity = identity;
  }

  /** Reports the changes since the last call, through the hooks. */
  async catchUp(): Promise<void> {
    if (!this.filter) return;
    await this.changes.catchUp();
    // The folder's parent is not watched, so its own mode is polled here.
    const mode = await this.readMode();
    if (mode !== this.mode) this.hooks.onChange('', false);
    this.mode = mode;
  }

  async isStillThere(): Promise<boolean> {
    return this.identity === (await identityOf(this.at.path));
  }

  /**
   * Checks for signs that the `missing` files were not deleted on purpose: a lost mount, or a source with no
   * files left. Returns the sign as words for a notice, or undefined if there is none.
   */
  async reasonNotToDelete(missing: string[]): Promise<string | undefined> {
    for (const [folder, disk] of this.disks) {
      if (folder === '') continue;
      // A mount point that cannot be examined counts as lost.
      const stats = await stat(uncheckedPath(childOf(this.at, folder).path)).catch(ignore);
      if (stats?.dev !== disk) return `has lost the disk at ${printable(fromKey(folder))}`;
    }
    // `rm -r *` leaves hidden files behind, so a source with only hidden files counts as emptied. The
    // exception is when all the missing files are hidden ones too.
    const hiddenOnesCount = missing.every(isHidden);
    return (await this.holdsAnyFile('', hiddenOnesCount)) ? undefined : 'has no files left';
  }

  /** Undefined if the folder cannot be examined, which `isStillThere` detects. */
  private async readMode(): Promise<number | undefined> {
    return (await stat(uncheckedPath(this.at.path)).catch(ignore))?.mode;
  }

  private isWanted(path: string, isFolder: boolean): boolean {
    const name = nameIn(path);
    // A .gitignore may ignore itself, but changes to it still matter.
    if (path === '' || (name === IGNORE_FILE && this.options.gitignore)) return true;
    return !parsePartialName(name) && !this.filter?.isExcluded(path, isFolder);
  }

  /**
   * Passes a folder's .gitignore and .git to the filter. A failure to read them is ignored, as the folder's
   * sync reports it.
   */
  private async learnRules(folder: string, names: string[]): Promise<void> {
    const { at, filter } = this;
    if (!filter?.enter) return;
    const entries = names
      .filter((name) => name === IGNORE_FILE || name === '.git')
      .map(async (name) => {
        const stats = await at.fs.lstat(childOf(at, pathIn(folder, name)).path);
        return [name, stats] as const;
      });
    await Promise.all(entries)
      .then((found) => filter.enter?.(folder, new Map(found)))
      .catch(unlessRefused);
  }

  private withEarlierRules(filter: Filter): Filter {
    const earlier = [...this.earlierRules.values()];
    if (earlier.length === 0) return filter;
    let hasTold = false;
    const isExcluded: IsExcluded = (relative, isFolder) => {
      if (filter.isExcluded(relative, isFolder)) return true;
      if (!earlier.some((wasIgnored) => wasIgnored(relative, isFolder))) return false;
      if (!hasTold)
        this.hooks.onNotice(
          `${printable(fromKey(relative))} is no longer ignored; what was ignored is left out until the sync is started again`,
        );
      hasTold = true;
      return true;
    };
    return { ...filter, isExcluded };
  }

  private noteDisk(relative: string, disk: number): void {
    const above = ['', ...ancestorsOf(relative)].findLast((folder) => this.disks.has(folder)) ?? '';
    if (!this.disks.has(relative) && this.disks.get(above) !== disk) this.disks.set(relative, disk);
  }

  private async holdsAnyFile(folder: string, hiddenOnesCount: boolean): Promise<boolean> {
    const entries = (await listAll(this.at.fs, childOf(this.at, folder).path).catch(unlessRefused)) ?? [];
    const wanted = entries
      .map(({ name, kind }) => ({ relative: `${folder}${pathKey(name)}`, isFolder: kind === 'folder' }))
      .filter(({ relative }) => hiddenOnesCount || !isHidden(relative))
      .filter(({ relative, isFolder }) => !this.filter?.isExcluded(relative, isFolder));
    if (wanted.some(({ isFolder }) => !isFolder)) return true;
    for (const { relative } of wanted)
      if (await this.holdsAnyFile(`${relative}/`, hiddenOnesCount)) return true;
    return false;
  }
}
