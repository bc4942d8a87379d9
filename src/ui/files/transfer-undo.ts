// What it takes to undo a transfer. The files that it replaces or deletes are backed up into one folder in the trash.

import { Canceller } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { Failure } from '../../base/errors';
import { plural } from '../../base/format';
import { groupBy, zip } from '../../base/lists';
import { commitOrFail } from '../../files/commit/commit';
import { type Move, moveAll } from '../../files/commit/moves';
import {
  FileError,
  type FileSystem,
  type Located,
  type Reader,
  unlessRefused,
} from '../../files/file-system';
import type { Job } from '../../files/job';
import { look, lookUp } from '../../files/look/look';
import { known, type Look } from '../../files/look/results';
import { listTree } from '../../files/look/tree';
import { makeFolders } from '../../files/make-folders';
import type { Queued, TransferQueue } from '../../files/queue';
import type { TransferRequest } from '../../files/queue-file';
import type { Sites } from '../../files/sites';
import type { SyncPlan } from '../../files/sync';
import { Trash } from '../../files/trash/trash';
import { timestamp } from '../../storage/log-file';
import type { FilesServices } from './services';
import { findTrash } from './trash';
import { type Change, insistUnchanged, type LastChange, type Left } from './undo';

/** It lasts through a pause. */
interface Memory {
  /** The target folder, and where each named source goes in it. */
  top: Buffer;
  targets: Buffer[];
  before: Look[];
  backups:
    | { trash: Buffer; folder: Buffer; origin: Buffer; isNoted?: boolean }
    | { whyNot: string }
    | undefined;
}

/** Old versions that wait in the trash. `left` is what has each one's place now. */
interface Kept {
  trash: Buffer;
  folder: Buffer;
  moves: Move[];
  left: Left[];
  /** Those that a sync has deleted, parents first. */
  folders: { path: Buffer; mode: number }[];
}

const destroys = (plan: SyncPlan): boolean => plan.steps.some(({ action }) => action !== 'add');

async function findKept(
  fs: FileSystem,
  { top, backups }: Memory,
  plan: SyncPlan | undefined,
): Promise<Kept | undefined> {
  if (!backups || 'whyNot' in backups) return undefined;
  const stats = await lookUp(fs, backups.folder);
  if (!stats) return undefined;
  if (!backups.isNoted) await new Trash(fs, backups.trash).note(backups.folder, backups.origin);
  backups.isNoted = true;
  const moves = (await listTree(fs, { path: backups.folder, stats }, new Canceller().signal))
    .filter((old) => old.stats.kind !== 'folder')
    .map(({ path, stats }) => ({
      from: path,
      to: fs.paths.join(top, fs.paths.relative(backups.folder, path) ?? ''),
      stats,
    }));
  const looks = await look(
    fs,
    moves.map(({ to }) => to),
  );
  const folders = (plan?.steps ?? [])
    .filter(({ action, entry }) => action === 'delete' && entry.kind === 'folder')
    .map(({ relative, entry }) => ({ path: fs.paths.join(top, relative), mode: entry.mode & 0o7777 }))
    .sort((a, b) => a.path.length - b.path.length);
  return {
    ...backups,
    moves,
    folders,
    left: zip(moves, looks).map(([{ to }, seen]) => ({ path: to, stats: known(seen) })),
  };
}

/** The versions that lose their places go to the trash in their turn. */
async function putBack(
  fs: FileSystem,
  { trash: trashFolder, folder, moves, left, folders }: Kept,
): Promise<void> {
  const trash = new Trash(fs, trashFolder);
  await insistUnchanged(fs, [...left, ...moves.map(({ from, stats }) => ({ path: from, stats }))]);
  for (const { path, mode } of folders) {
    if (await lookUp(fs, path)) continue;
    await makeFolders(fs, path, 0o700);
    await commitOrFail(fs, [
      { kind: 'update', path, expected: 'anything', attributes: { mode: mode | 0o700 } },
    ]);
  }
  const outcomes = await trash.put(left.flatMap(({ path, stats }) => (stats ? { path, stats } : [])));
  const trashed = outcomes.flatMap((outcome) => (outcome instanceof FileError ? [] : outcome));
  try {
    const failure = outcomes.find((outcome) => outcome instanceof FileError);
    if (failure) throw failure;
    await moveAll(fs, moves);
  } catch (error) {
    await trash.restore(trashed);
    throw error;
  }
  await trash.remove([{ path: folder, stats: await fs.lstat(folder) }], new Canceller().signal);
}

export class TransferUndo {
  private readonly memories = new WeakMap<Queued, Memory>();
  /** The moves that are themselves an undo. */
  private readonly returns = new WeakSet<TransferRequest['spec']>();

  constructor(
    private readonly deck: FilesServices,
    private readonly sites: Sites,
    private readonly lastChange: LastChange,
    private readonly queue: () => TransferQueue,
  ) {}

  /** Whether a running transfer would keep that file if it overwrote it. */
  keeps({ fs, path }: Located<Reader>): boolean {
    return this.queue()
      .having('running')
      .some(
        ({ job, spec }) =>
          job?.target === fs && spec.backupDir && fs.paths.relative(spec.target, path) !== undefined,
      );
  }

  async around(item: Queued, job: Job, plan: SyncPlan | undefined, run: () => Promise<void>): Promise<void> {
    if (this.returns.has(item.spec)) return run();
    const memory = this.memories.get(item) ?? (await this.prepare(item, job, plan));
    this.memories.set(item, memory);
    const { spec } = item;
    spec.backupDir = memory.backups && 'folder' in memory.backups ? memory.backups.folder : undefined;
    try {
      await run();
    } catch (error) {
      // Looking at what was done could take a new login.
      if (memory.backups || spec.move)
        this.lastChange.note({ what: 'the transfer', whyNot: 'it has not finished' });
      throw error;
    } finally {
      // A watch goes on with the same spec, and would fill the trash with every save.
      spec.backupDir = undefined;
    }
    const change = await this.changeBy(item, job, memory, plan).catch(unlessRefused);
    if (change) this.lastChange.note(change);
  }

  private async prepare(
    { to, spec }: Queued,
    { source, target }: Job,
    plan: SyncPlan | undefined,
  ): Promise<Memory> {
    const isInside = spec.placing === 'inside';
    const top = plan || isInside ? spec.target : target.paths.parent(spec.target);
    const targets = isInside
      ? spec.sources.map((path) => target.paths.join(top, source.paths.name(path)))
      : [spec.target];
    const before = plan ? [] : await look(target, targets);
    const memory = { top, targets, before, backups: undefined };
    if (plan ? !destroys(plan) : before.every(({ state }) => state === 'absent')) return memory;
    const found = await findTrash(this.deck, to, { fs: target, path: top });
    if (typeof found === 'string') return { ...memory, backups: { whyNot: found } };
    const { trash, real } = found;
    if (plan?.options.delete && trash.isWithin(real))
      return { ...memory, backups: { whyNot: 'the trash is within its target' } };
    const origin = target.paths.join(real, `replaced ${timestamp().replaceAll(':', '-')}`);
    return { ...memory, backups: { trash: trash.folder, folder: trash.placeFor('replaced'), origin } };
  }

  private async changeBy(
    item: Queued,
    job: Job,
    memory: Memory,
    plan: SyncPlan | undefined,
  ): Promise<Change | undefined> {
    const { filesCopied, filesDeleted } = job.progress;
    const { backups } = memory;
    const kept = await findKept(job.target, memory, plan);
    if (item.spec.move) return this.moveChange(item, job, memory, kept);
    if (backups && 'whyNot' in backups)
      return filesCopied + filesDeleted > 0
        ? { what: plan ? 'the sync' : 'the copy', whyNot: backups.whyNot }
        : undefined;
    if (!kept) return undefined;
    const what = `${plan ? "the sync's changes to" : 'the overwriting of'} ${plural(kept.moves.length, 'file')}`;
    if (plan?.steps.some(({ action }) => action === 'replace'))
      return { what, whyNot: 'a file and a folder changed places; the old files are in the trash' };
    return { what, site: item.to, undo: (fs) => putBack(fs, kept) };
  }

  private async moveChange(
    item: Queued,
    job: Job,
    { targets, before }: Memory,
    kept: Kept | undefined,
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
      stats: known(seen),
    }));
    const undo = async (fs: FileSystem): Promise<void> => {
      await insistUnchanged(fs, left);
      await this.moveBack(item, targets);
      if (kept) await putBack(fs, { ...kept, left: kept.left.map(({ path }) => ({ path })) });
    };
    return { what, site: item.to, undo };
  }

  private async moveBack({ from, to, spec }: Queued, targets: Buffer[]): Promise<void> {
    const queue = this.queue();
    const { fs, release } = this.sites.hold(from);
    await insistUnchanged(
      fs,
      spec.sources.map((path) => ({ path })),
    ).finally(release);
    // The results of a search come from several folders.
    const byFolder = groupBy(zip(spec.sources, targets), ([source]) => pathKey(fs.paths.parent(source)));
    for (const pairs of byFolder.values()) {
      const target = fs.paths.parent(pairs[0]?.[0] as Buffer);
      const back = { ...spec, sources: pairs.map(([, path]) => path), target, clash: 'skip' as const };
      this.returns.add(back);
      const item = queue.add({ from: to, to: from, spec: back });
      await queue.whenSettled(item);
      if (item.state !== 'done' || item.job?.progress.filesSkipped)
        throw new Failure('undo the move: not all was moved back; the queue has the rest');
    }
  }
}
