import { join } from 'node:path';
import { mapLimited } from '../base/async';
import { fromKey, isInside, isPlainName, joinPath, nameOf, parentOf, pathKey } from '../base/byte-path';
import { errorCode, ignore } from '../base/errors';
import { formatDuration, formatRate, formatSize, plural } from '../base/format';
import { type AskClash, type ClashChoice, ClashPolicy } from './copy/clash';
import type { CopyContext, FileOptions } from './copy/context';
import { Flow } from './copy/flow';
import { Journal } from './copy/journal';
import { Progress } from './copy/progress';
import { digestOf, type ResumeStore } from './copy/resume-store';
import { Transfer, type TransferHooks } from './copy/transfer';
import type { Found } from './copy/walk';
import { FileError, type FileSystem, type Stats, unlessRefused } from './file-system';
import { type Doomed, removeAll } from './tree';

const MAX_NOTICES = 200;

export interface JobSpec extends FileOptions {
  /** Absolute. */
  sources: Buffer[];
  target: Buffer;
  /** Whether sources go `inside` the target or the one source goes `as` it. By default, inside if it is a folder. */
  placing?: 'inside' | 'as';
  recursive: boolean;
  /** A server chose the sources' names, by a glob or a listing, so they are not trusted. */
  listed?: boolean;
  /** Unset means to ask. */
  clash?: ClashChoice;
  /** If present, only these paths within a source folder are taken, as `pathKey` gives them. */
  only?: string[];
  /** To delete at the target before copying, and after a copy in which nothing failed. */
  removeFirst?: Doomed[];
  removeAfter?: Doomed[];
}

export interface JobServices extends Pick<TransferHooks, 'onFolder'> {
  store?: ResumeStore;
  askClash?: AskClash;
  onNotice?(text: string): void;
}

/** One `get`, `put` or copy in the deck: works out what goes where, runs it, and keeps the outcome. */
export class Job {
  readonly progress = new Progress();
  readonly flow = new Flow();
  readonly notices = new Set<string>();
  readonly clashes: ClashPolicy;
  failures: FileError[] = [];
  seconds = 0;

  constructor(
    readonly source: FileSystem,
    readonly target: FileSystem,
    private readonly spec: JobSpec,
    private readonly services: JobServices,
  ) {
    this.clashes = new ClashPolicy(spec.clash, services.askClash);
  }

  async run(signal: AbortSignal): Promise<void> {
    const { source, target, spec, flow, progress } = this;
    const { store, onFolder } = this.services;
    await Promise.all([source.connect(signal), target.connect(signal)]);
    const started = performance.now();
    store?.prune();
    // A sync has already compared every file, and needs no memory of an earlier run.
    const journal = spec.only ? undefined : this.journal();
    const only = spec.only && new Set(spec.only);
    const context: CopyContext = {
      source,
      target,
      options: spec,
      flow,
      progress,
      store,
      signal,
      notice: this.notice,
    };
    const transfer = new Transfer(context, {
      clashes: this.clashes,
      journal,
      onFolder,
      wanted: only && ((path) => only.has(path)),
    });
    this.failures = transfer.failures;
    const remove = async (doomed: Doomed[] = []): Promise<void> => {
      const failures = await removeAll(target, doomed, signal);
      progress.filesDeleted += doomed.length - failures.length;
      failures.forEach(transfer.fail);
      // If the job is paused and run again, these names may by then belong to new files.
      doomed.length = 0;
    };
    try {
      await remove(spec.removeFirst);
      await transfer.run(await this.findRoots(journal, transfer.fail));
      if (progress.filesFailed === 0) await remove(spec.removeAfter);
      else if (spec.removeAfter?.length) this.notice('nothing was deleted, because some files failed');
      // After failures the journal stays, so that running it again tries only those.
      if (progress.filesFailed === 0) journal?.remove();
    } finally {
      this.seconds = (performance.now() - started) / 1000;
    }
  }

  /** Removes the partial files and records that this job has left, when it is not going to be resumed. */
  async discard(): Promise<void> {
    const { source, target, spec } = this;
    await Promise.all([source.connect(), target.connect()]);
    this.journal()?.remove();
    for (const file of this.services.store?.records() ?? []) {
      const record = file.read();
      if (record?.source.id !== source.id || record.target.id !== target.id) continue;
      const ours = spec.sources.some((path) => isInside(fromKey(record.source.path), path));
      if (!ours || !isInside(fromKey(record.target.path), spec.target)) continue;
      if (record.partial !== record.target.path)
        await target.remove(fromKey(record.partial), 'file').catch(unlessRefused);
      file.remove();
    }
  }

  get summary(): string {
    const { filesCopied, filesSkipped, filesDeleted, filesFailed, bytesSent, bytesResumed } = this.progress;
    const speed =
      this.seconds >= 1
        ? ` in ${formatDuration(this.seconds)} (${formatRate(bytesSent / this.seconds)})`
        : '';
    return [
      `${this.spec.move ? 'moved' : 'copied'} ${plural(filesCopied, 'file')}, ${formatSize(bytesSent)}${speed}`,
      ...(bytesResumed > 0 ? [`resumed at ${formatSize(bytesResumed)}`] : []),
      ...(filesSkipped > 0 ? [`${filesSkipped} skipped`] : []),
      ...(filesDeleted > 0 ? [`${filesDeleted} deleted`] : []),
      ...(filesFailed > 0 ? [`${filesFailed} failed`] : []),
    ].join('; ');
  }

  private readonly notice = (text: string): void => {
    if (this.notices.has(text) || this.notices.size >= MAX_NOTICES) return;
    this.notices.add(text);
    this.services.onNotice?.(text);
  };

  private journal(): Journal | undefined {
    const { source, target, spec } = this;
    const key = digestOf(source.id, target.id, pathKey(spec.target), ...spec.sources.map(pathKey));
    return this.services.store && new Journal(join(this.services.store.folder, `${key}.journal`));
  }

  private async findRoots(journal: Journal | undefined, fail: (error: unknown) => void): Promise<Found[]> {
    const { target, spec } = this;
    const [inside, sources] = await Promise.all([
      this.goesInside(),
      mapLimited(spec.sources, 256, (path) => this.examine(path).catch(fail)),
      // Asked now, so that it shares a round trip with the rest.
      target.canRename(),
    ]);
    const taken = new Set<string>();
    const roots = spec.sources.map(async (from, index): Promise<Found | undefined> => {
      const stats = sources[index];
      if (!stats) return undefined;
      const name = nameOf(from);
      // As with cp, `folder/.` stands for what is in the folder.
      const to =
        journal?.targetOf(from) ?? (inside && isPlainName(name) ? joinPath(spec.target, name) : spec.target);
      if (stats.kind !== 'folder' && taken.has(pathKey(to))) {
        throw new FileError('copy', this.source.describe(from), 'another source has the same name');
      }
      taken.add(pathKey(to));
      if (stats.kind === 'folder') await this.refuseNesting(from, to);
      if (spec.move && (await this.moveByRenaming(from, to))) return undefined;
      if (stats.kind === 'folder' && !inside) journal?.noteTarget(from, to);
      return {
        from,
        to,
        stats,
        fresh: false,
        within: spec.listed && this.source.isRemote ? spec.target : undefined,
      };
    });
    return (await Promise.all(roots.map((root) => root.catch(fail)))).filter((root) => root !== undefined);
  }

  private async goesInside(): Promise<boolean> {
    const { target, spec } = this;
    if (spec.placing) return spec.placing === 'inside';
    const mustBeFolder = spec.sources.length > 1 || pathKey(spec.target).endsWith('/');
    try {
      if ((await target.stat(spec.target)).kind === 'folder') return true;
    } catch (error) {
      unlessRefused(error);
      // A drop box, and the root of a Windows server, cannot be examined.
      if (errorCode(error) !== 'ENOENT') return mustBeFolder || spec.target.equals(await target.resolve(''));
    }
    if (mustBeFolder)
      throw new FileError('copy into', target.describe(spec.target), 'there is no such folder');
    return false;
  }

  /**
   * A link that is named as a source is followed, unless it is being moved. One that leads nowhere is an
   * error, except where it came from a listing: then it is copied as a link, as it would be within a folder.
   */
  private async examine(path: Buffer): Promise<Stats> {
    const { source, spec } = this;
    const stats = await (spec.move
      ? source.lstat(path)
      : source
          .stat(path)
          .catch((error: unknown) =>
            spec.listed && !spec.skipLinks
              ? (unlessRefused(error) ?? source.lstat(path))
              : Promise.reject(error),
          ));
    if (stats.kind === 'folder' && !spec.recursive)
      throw new FileError('copy', source.describe(path), 'it is a folder; add -r');
    if (stats.kind === 'other')
      throw new FileError('copy', source.describe(path), 'it is not a regular file');
    return stats;
  }

  private async refuseNesting(from: Buffer, to: Buffer): Promise<void> {
    const { source, target } = this;
    if (source.id !== target.id) return;
    const [real, parent] = await Promise.all([source.realpath(from), target.realpath(parentOf(to))]);
    if (isInside(joinPath(parent, nameOf(to)), real))
      throw new FileError('copy', source.describe(from), 'the target is inside it');
  }

  private async moveByRenaming(from: Buffer, to: Buffer): Promise<boolean> {
    const { source, target, progress } = this;
    if (source.id !== target.id || (await target.lstat(to).catch(ignore))) return false;
    const moved = await source.rename(from, to).then(() => true, unlessRefused);
    if (moved) progress.filesCopied++;
    return moved ?? false;
  }
}
