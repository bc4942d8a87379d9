// The folder that a watch follows: its changes, its rules, and whether it is still all there.
import { stat } from 'node:fs/promises';
import { posix } from 'node:path';
import { fromKey, pathKey } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import { printable } from '../../base/text';
import { childOf, type Located, listAll, unlessRefused } from '../file-system';
import { IGNORE_FILE, type IsExcluded } from '../sync/excludes';
import { type Filter, filterFor } from '../sync/filter';
import type { SyncOptions } from '../sync/plan';
import { survey } from '../sync/survey';
import { ancestorsOf } from '../tree';
import { type ChangeHooks, watchChanges } from './changes';

export interface SourceHooks extends Omit<ChangeHooks, 'onFolder'> {
  onNewRules(): void;
  onNotice(text: string): void;
}

/**
 * Tells a folder from another that has taken its name, such as the one under a mount. Undefined if there is none.
 * A disk may give a deleted folder's number to the very next one, so the time of its making counts too.
 */
async function identityOf(path: Buffer): Promise<string | undefined> {
  const stats = await stat(path).catch(ignore);
  return stats?.isDirectory() ? `${stats.dev} ${stats.ino} ${stats.birthtimeMs}` : undefined;
}

const isHidden = (relative: string): boolean => /(^|\/)\./.test(relative);

export class WatchedSource {
  /** Undefined while the folder is not being watched. */
  filter: Filter | undefined;
  private identity: string | undefined;
  private stopWatching: (() => Promise<void>) | undefined;
  /** By fingerprint. `git stash` takes rules away for a while, and what they hid must not slip out meanwhile. */
  private readonly earlierRules = new Map<string, IsExcluded>();
  /** The disk of the folder itself, and of each mount within it. */
  private readonly disks = new Map<string, number>();

  constructor(
    private readonly at: Located,
    private readonly options: SyncOptions,
    private readonly signal: AbortSignal,
    private readonly hooks: SourceHooks,
  ) {}

  /** Does nothing if the folder is not there. */
  async start(): Promise<void> {
    const { at, signal, hooks } = this;
    const identity = await identityOf(at.path);
    if (!identity) return;
    const filter = this.withEarlierRules(await filterFor(at, this.options));
    if (filter.git) await survey(at, { filter, signal, retry: (step) => step(), onProblem: ignore });
    this.stopWatching = await watchChanges(await at.fs.realpath(at.path), filter.isExcluded, {
      onBlind: hooks.onBlind,
      onFolder: (relative, disk) => this.noteDisk(relative, disk),
      onChange(path) {
        if (filter.git && posix.basename(path) === IGNORE_FILE) hooks.onNewRules();
        hooks.onChange(path);
      },
    });
    this.identity = identity;
    this.filter = filter;
  }

  async stop(): Promise<void> {
    const { stopWatching } = this;
    const git = this.filter?.git;
    if (git)
      this.earlierRules.set(git.fingerprint, (relative, isFolder) => git.isIgnored(relative, isFolder));
    this.filter = undefined;
    this.stopWatching = undefined;
    await stopWatching?.();
  }

  async isStillThere(): Promise<boolean> {
    return this.identity === (await identityOf(this.at.path));
  }

  /** Why the absence of these files may not be meant, if there is a sign of that. */
  async doubtAbout(missing: string[]): Promise<string | undefined> {
    for (const [folder, disk] of this.disks)
      if (folder !== '' && (await stat(childOf(this.at, folder).path).catch(ignore))?.dev !== disk)
        return `has lost the disk at ${printable(fromKey(folder))}`;
    // `rm -r *` leaves the hidden files.
    const hiddenOnesCount = missing.every(isHidden);
    return (await this.holdsAnyFile('', hiddenOnesCount)) ? undefined : 'has no files left';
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
