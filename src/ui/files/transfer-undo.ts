// Records what is needed to undo a transfer. The files that it replaces or deletes are backed up into one
// folder in the trash.

import { nameOf, pathKey } from '../../base/byte-path';
import { Failure } from '../../base/errors';
import { plural } from '../../base/format';
import { groupBy, zip } from '../../base/lists';
import { printable } from '../../base/text';
import { type FileSystem, type Located, type Reader, unlessRefused } from '../../files/file-system';
import type { Job } from '../../files/job';
import { look } from '../../files/look/look';
import { type Look, statsOrThrow } from '../../files/look/results';
import type { Queued, TransferQueue } from '../../files/queue';
import type { TransferRequest } from '../../files/queue-file';
import type { Sites } from '../../files/sites';
import type { SyncPlan } from '../../files/sync';
import type { NoTrash } from '../../files/trash/locate';
import {
  type BackupFolder,
  deletedFolders,
  findBackups,
  findPlaceForOldVersions,
  modesBefore,
  type OldVersions,
  onlyAdds,
  putBack,
  spansDisks,
} from './old-versions';
import type { FilesServices } from './services';
import { type Change, type LastChange, requireUnchanged } from './undo';

/**
 * What was at the target before a transfer. It is kept across a pause, so that a resumed transfer can be
 * undone as a whole.
 */
interface UndoRecord {
  /** The target folder, and where each named source goes in it. */
  top: Buffer;
  targets: Buffer[];
  before: Look[];
  modes: OldVersions['modes'];
  behindLinks: Map<string, Buffer>;
  /** Where the backups go, or why there can be none. Undefined if the transfer only adds files. */
  backups: BackupFolder | NoTrash | undefined;
}

async function findOldVersions(
  fs: FileSystem,
  { top, backups, modes, behindLinks }: UndoRecord,
  plan: SyncPlan | undefined,
): Promise<OldVersions | undefined> {
  if (typeof backups !== 'object') return undefined;
  const files = await findBackups({ fs, path: top }, backups, behindLinks);
  const folders = plan ? deletedFolders(plan) : [];
  return files.moves.length + folders.length + modes.length > 0
    ? { backups, ...files, folders, modes }
    : undefined;
}

function describeChanged({ moves, folders, modes }: OldVersions): string {
  const paths = [...moves.map(({ to }) => to), ...[...folders, ...modes].map(({ path }) => path)];
  return paths.length === 1 ? printable(nameOf(paths[0] as Buffer)) : plural(paths.length, 'item');
}

export class TransferUndo {
  private readonly records = new WeakMap<Queued, UndoRecord>();
  /** The transfers that are themselves undoing a move, and so are not recorded. */
  private readonly undoMoves = new WeakSet<TransferRequest['spec']>();

  constructor(
    private readonly deck: FilesServices,
    private readonly sites: Sites,
    private readonly lastChange: LastChange,
    private readonly queue: () => TransferQueue,
  ) {}

  /** Whether a running transfer would back this file up if it overwrote it. */
  keeps({ fs, path }: Located<Reader>): boolean {
    return this.queue()
      .having('running')
      .some(
        ({ job, spec }) =>
          job?.target === fs && spec.backupDir && fs.paths.relative(spec.target, path) !== undefined,
      );
  }

  async around(item: Queued, job: Job, plan: SyncPlan | undefined, run: () => Promise<void>): Promise<void> {
    if (this.undoMoves.has(item.spec)) return run();
    this.lastChange.movedOn();
    const record = this.records.get(item) ?? (await this.prepare(item, job, plan));
    this.records.set(item, record);
    const { spec } = item;
    spec.backupDir = typeof record.backups === 'object' ? record.backups.folder : undefined;
    try {
      await run();
    } catch (error) {
      // Record an unfinished transfer as impossible to undo. Finding out what it did could need a new login.
      if (record.backups || spec.move)
        this.lastChange.note({ what: 'the transfer', whyNot: 'it has not finished' });
      throw error;
    } finally {
      // Stop making backups. A watch goes on with the same spec, and would back up every save into the trash.
      spec.backupDir = undefined;
      for (const [backup, file] of job.backupsBehindLinks) record.behindLinks.set(backup, file);
    }
    const change = await this.changeBy(item, job, record, plan).catch(unlessRefused);
    if (change) this.lastChange.note(change);
  }

  private async prepare(
    { to, spec }: Queued,
    { source, target }: Job,
    plan: SyncPlan | undefined,
  ): Promise<UndoRecord> {
    const isInside = spec.placing === 'inside';
    const top = plan || isInside ? spec.target : target.paths.parent(spec.target);
    const targets = isInside
      ? spec.sources.map((path) => target.paths.join(top, source.paths.name(path)))
      : [spec.target];
    const before = plan ? [] : await look(target, targets);
    const isSafe = plan ? onlyAdds(plan) : before.every(({ state }) => state === 'absent');
    const backups = isSafe
      ? undefined
      : await findPlaceForOldVersions(this.deck, to, { fs: target, path: top }, plan);
    const modes = plan ? await modesBefore(plan) : [];
    return { top, targets, before, backups, modes, behindLinks: new Map() };
  }

  private async changeBy(
    item: Queued,
    job: Job,
    record: UndoRecord,
    plan: SyncPlan | undefined,
  ): Promise<Change | undefined> {
    const { filesCopied, filesDeleted, modesChanged } = job.progress;
    const { backups } = record;
    const old = await findOldVersions(job.target, record, plan);
    if (old && (await spansDisks(job.target, old)))
      return {
        what: 'the transfer',
        whyNot: 'some files were on another disk; the old ones are in the trash',
      };
    if (item.spec.move) return this.moveChange(item, job, record, old);
    if (typeof backups === 'string')
      return filesCopied + filesDeleted + modesChanged > 0
        ? { what: plan ? 'the sync' : 'the copy', whyNot: backups }
        : undefined;
    if (!old) return undefined;
    const what = `${plan ? "the sync's changes to" : 'the overwriting of'} ${describeChanged(old)}`;
    if (plan?.steps.some(({ action }) => action === 'replace'))
      return { what, whyNot: 'a file and a folder changed places; the old files are in the trash' };
    return { what, site: item.to, undo: (fs) => putBack(fs, old) };
  }

  private async moveChange(
    item: Queued,
    job: Job,
    { targets, before }: UndoRecord,
    kept: OldVersions | undefined,
  ): Promise<Change> {
    const what = `the move of ${plural(targets.length, 'item')}`;
    const replaced = new Set(kept?.moves.map(({ to }) => pathKey(to)));
    const isMixed = zip(targets, before).some(
      ([path, seen]) => seen.state !== 'absent' && !replaced.has(pathKey(path)),
    );
    if (isMixed) return { what, whyNot: 'names were taken there already' };
    if (job.failures.length > 0) return { what, whyNot: 'it has not finished' };
    const left = zip(targets, await look(job.target, targets)).map(([path, seen]) => ({
      path,
      stats: statsOrThrow(seen),
    }));
    const undo = async (fs: FileSystem): Promise<void> => {
      await requireUnchanged(fs, left);
      await this.moveBack(item, targets);
      if (kept) await putBack(fs, { ...kept, left: kept.left.map(({ path }) => ({ path })) });
    };
    return { what, site: item.to, undo };
  }

  private async moveBack({ from, to, spec }: Queued, targets: Buffer[]): Promise<void> {
    const queue = this.queue();
    const { fs, release } = this.sites.hold(from);
    await requireUnchanged(
      fs,
      spec.sources.map((path) => ({ path })),
    ).finally(release);
    // Search results may come from several folders, so there is one transfer for each.
    const byFolder = groupBy(zip(spec.sources, targets), ([source]) => pathKey(fs.paths.parent(source)));
    for (const pairs of byFolder.values()) {
      const target = fs.paths.parent(pairs[0]?.[0] as Buffer);
      const back = { ...spec, sources: pairs.map(([, path]) => path), target, clash: 'skip' as const };
      this.undoMoves.add(back);
      const item = queue.add({ from: to, to: from, spec: back });
      await queue.whenSettled(item);
      if (item.state !== 'done' || item.job?.progress.filesSkipped)
        throw new Failure('undo the move: not all was moved back; the queue has the rest');
    }
  }
}
