// Walks the sources, and passes what it finds to `Batch` (files and symlinks) and `Folders`, many at a time.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { allEnded, Semaphore, TaskGroup } from '../../base/async';
import { discard } from '../commit/commit';
import type { Context } from '../context';
import type { ClashQuestions } from '../decide/clash';
import { FileError, type Stats } from '../file-system';
import { MANY_FILES } from '../helper/helper';
import { ABSENT, type Listing, type Look } from '../look/results';
import { SameFolderCheck } from '../look/same-folder';
import { type ListFolders, walk } from '../look/tree';
import { parsePartialName } from '../partial-name';
import { oldFileOf, partialOf } from '../stage/write';
import type { Backups } from './backups';
import { Batch, type Steps } from './batch';
import { type ClaimedNames, Claims } from './claims';
import { Decider } from './deciding';
import { Folders, type ReadyFolder } from './folders';
import { type At, firstState, type Item, isUnderWay, moveOn, TURNS, type Turn } from './item';
import { Landing } from './landing';
import { markerProbe } from './marker';
import { SourceGuard } from './sources';
import type { WriterLocks } from './writer-locks';

/**
 * How many files may be in progress: `perMillisecond` for each millisecond of round trip, within these
 * bounds. It is kept low where latency allows, since each file in progress is work for the garbage collector.
 */
const FILES_AT_ONCE = { least: 1024, most: 4096, perMillisecond: 80 };
/**
 * After this many files in a row have run out of space even when copied alone, the disk is taken to be really
 * full.
 */
const MAX_FAILURES_ALONE = 8;

export interface TransferServices {
  questions: ClashQuestions;
  names: ClaimedNames;
  locks: WriterLocks | undefined;
  /**
   * Reports an error. After a `FileError` the other files go on. For any other error it must abort the job's
   * signal.
   */
  fail(error: unknown): void;
  onFolder?(folder: Item): void;
}

/** Chooses which entries of the source folders to copy. */
export interface Selection {
  list: ListFolders;
  /** `stats` is undefined for an entry that could not be examined. */
  isExcluded?(from: Buffer, root: Item, stats: Stats | undefined): boolean;
  /**
   * What is at a target path, if the caller has just looked. Undefined means that the transfer has to look
   * itself.
   */
  seenAt?(to: Buffer): Look | undefined;
}

export class Transfer {
  /** The named sources within which something has failed. */
  readonly failedRoots = new Set<Item>();
  readonly landing: Landing;
  private readonly steps: Steps;
  private readonly folders: Folders;
  private readonly room: Semaphore;
  private readonly batches = new TaskGroup();
  private readonly waiting: Record<Turn, At<'wait'>[]> = { room: [], twin: [], files: [], names: [] };

  constructor(
    private readonly context: Context,
    private readonly services: TransferServices,
    backups: Backups | undefined,
  ) {
    const { source, target, tag, journal, sizes } = context;
    const probe = markerProbe(source, target, tag, (folder) => journal?.noteFolders([folder]));
    const sources = new SourceGuard(context, new SameFolderCheck(source, target, probe));
    this.landing = new Landing(context, services.questions, backups);
    this.steps = {
      sources,
      landing: this.landing,
      decider: new Decider(context, services.questions, sources),
    };
    this.folders = new Folders(context, sources);
    this.room = new Semaphore(sizes.unrecorded);
  }

  /** The source folders, as `pathKey`s, whose targets exist and still await `finishFolders`. */
  get openFolders(): Set<string> {
    return this.folders.opened;
  }

  async copy(named: Item[], selection: Selection): Promise<void> {
    const { progress, policy, signal } = this.context;
    const { sources } = this.steps;
    const roots = policy.move ? await sources.moveByRenaming(named, this.newClaims()) : named;
    sources.noteRoots(roots);
    progress.listing = true;
    await this.round(
      roots.filter((root) => this.admit(root)),
      selection,
    );
    for (let turn = this.nextTurn(); turn; turn = this.nextTurn()) {
      const items = this.waiting[turn].splice(0);
      if (turn === 'room') await this.retryForRoom(items, selection);
      else await this.takeTurn(turn, items, selection);
    }
    signal.throwIfAborted();
  }

  finishFolders(): Promise<void> {
    return this.folders.finish((error, item) => this.fail(error, item));
  }

  private nextTurn(): Turn | undefined {
    return TURNS.find((turn) => this.waiting[turn].length > 0);
  }

  private newClaims(): Claims {
    return new Claims(this.context, this.services.names, this.services.locks);
  }

  private async takeTurn(turn: Turn, items: Item[], selection: Selection): Promise<void> {
    for (const item of items) moveOn(item, { step: turn === 'names' ? 'number' : 'look' });
    await this.round(items, selection);
    // Two items whose targets are symlinks can each claim a name that the other needs. So if every item in
    // the round had to wait again, run them one at a time.
    if (turn !== 'twin' || items.some(({ state }) => state.step !== 'wait' || state.turn !== 'twin')) return;
    for (const item of this.waiting.twin.splice(0)) {
      moveOn(item, { step: 'look' });
      await this.round([item], selection);
    }
  }

  /**
   * Retries files that ran out of disk space. A replacement needs extra space only until it is renamed, so
   * with fewer at once they may fit. The group starts at one file, doubles after a success, and shrinks after
   * a failure.
   */
  private async retryForRoom(items: At<'wait'>[], selection: Selection): Promise<void> {
    const { context } = this;
    const replacements = items.flatMap(({ state: { write } }) => (write && oldFileOf(write) ? write : []));
    const wasCrowded = this.landing.hasReplaced || (replacements.length > 0 && items.length > 1);
    // Free the space taken by the partial files of all but the first.
    const spare = wasCrowded ? replacements.slice(1).map((write) => partialOf(context, write)) : [];
    await context.retry(() => discard(context.target, ...spare));
    let pending = items;
    for (let size = 1, failures = 0; wasCrowded && pending.length > 0 && failures < MAX_FAILURES_ALONE; ) {
      const group: Item[] = pending.splice(0, size);
      for (const item of group) moveOn(item, { step: 'look' });
      await this.round(group, selection);
      const again = this.waiting.room.splice(0);
      if (group.length === 1) this.giveUp(again);
      else pending = [...again, ...pending];
      if (again.length === 0) {
        failures = 0;
        size *= 2;
      } else {
        if (group.length === 1) failures++;
        size = Math.ceil(group.length / 4);
      }
    }
    this.giveUp(pending);
  }

  private giveUp(items: At<'wait'>[]): void {
    for (const item of items) if (item.state.error) this.fail(item.state.error, item);
  }

  /**
   * Processes these items, and everything under them, until each is done, has failed, or has to wait for a
   * later round.
   */
  private async round(items: Item[], selection: Selection): Promise<void> {
    try {
      const folders = await this.start(items);
      await walk(
        folders,
        ({ item }) => item.from,
        selection.list,
        (listed) => this.visit(listed, selection),
      );
    } catch (error) {
      this.services.fail(error);
    }
    this.context.progress.listing = false;
    await this.batches.finish();
    this.context.signal.throwIfAborted();
  }

  private visit(listed: [ReadyFolder, Listing][], { isExcluded, seenAt }: Selection): Promise<ReadyFolder[]> {
    const { source, target, tag, signal } = this.context;
    signal.throwIfAborted();
    const found: Item[] = [];
    for (const [{ item: folder, real, earlier }, listing] of listed) {
      if (listing.state === 'unknown') {
        this.fail(listing.cause, folder);
        continue;
      }
      const root = folder.root ?? folder;
      const confinedTo = root.confinedTo ?? (source.isRemote ? root.to : undefined);
      for (const { name, cause } of listing.unknown)
        if (!isExcluded?.(source.paths.join(folder.from, name), root, undefined)) this.fail(cause, folder);
      for (const [name, stats] of listing.entries) {
        const from = source.paths.join(folder.from, name);
        if (parsePartialName(name)?.tag === tag || isExcluded?.(from, root, stats)) continue;
        const to = target.paths.join(folder.to, name);
        const item: Item = {
          from,
          to,
          stats,
          realFolder: real,
          root,
          confinedTo,
          state: firstState(earlier ? seenAt?.(to) : ABSENT),
        };
        if (!target.paths.isPlainName(name))
          this.fail(new FileError('write', target.describe(to), 'that name is not allowed there'), item);
        else if (this.admit(item)) found.push(item);
      }
    }
    return this.start(found);
  }

  /**
   * Adds an item to the progress totals. False if it is not to be started now: it is skipped, or is a
   * symlink, which waits.
   */
  private admit(item: Item): boolean {
    const { source, policy, progress, notice } = this.context;
    const { kind, size } = item.stats;
    if (kind === 'folder') return true;
    if (kind === 'other' || (kind === 'link' && policy.skipLinks)) {
      notice(`passing over ${source.describe(item.from)}: it is not a regular file`);
      // Otherwise the summary of a move would hide that something has stayed behind.
      if (policy.move) progress.filesSkipped++;
      return false;
    }
    progress.filesTotal++;
    if (kind === 'file') {
      progress.bytesTotal += size;
      return true;
    }
    moveOn(item, { step: 'wait', turn: 'files' });
    this.settle(item);
    return false;
  }

  /**
   * Starts copying the files, and creates the folders. Resolves once the folders exist and every file has
   * been started.
   */
  private async start(items: Item[]): Promise<ReadyFolder[]> {
    const { source, target, progress } = this.context;
    const folders = items.filter(({ stats }) => stats.kind === 'folder');
    if (progress.filesTotal + folders.length >= MANY_FILES) {
      if (target.helper?.isWorthAsking(MANY_FILES)) target.helper.prepare('upload');
      if (source.helper?.isWorthAsking(MANY_FILES)) source.helper.prepare('read');
    }
    for (const folder of folders) this.services.onFolder?.(folder);
    const making = folders.length > 0 ? this.folders.make(folders, this.newClaims()) : [];
    const [opened] = await allEnded([
      making,
      this.startFiles(items.filter(({ stats }) => stats.kind !== 'folder')),
    ]);
    for (const folder of folders) if (!isUnderWay(folder)) this.settle(folder);
    return opened;
  }

  private async startFiles(items: Item[]): Promise<void> {
    const { context, room } = this;
    const { source, target, sizes, signal } = context;
    const { least, most, perMillisecond } = FILES_AT_ONCE;
    const roundTrip = source.roundTripMilliseconds + target.roundTripMilliseconds;
    const leastWeight = sizes.unrecorded / Math.min(Math.max(perMillisecond * roundTrip, least), most);
    for (const batch of this.inBatches(items)) {
      const weights = batch.map(({ stats }) => Math.min(Math.max(stats.size, leastWeight), sizes.checkpoint));
      const weight = Math.ceil(weights.reduce((sum, each) => sum + each));
      await room.acquire(weight);
      if (signal.aborted) return room.release(weight);
      const running = new Batch(context, this.steps, this.newClaims(), batch).run();
      const settleAll = (): void => {
        for (const item of batch) this.settle(item);
        room.release(weight);
      };
      this.batches.add(running.catch(this.services.fail).finally(settleAll));
      // Local disk calls may be blocking, so yield to the event loop for the network's sake.
      await nextTurn();
    }
  }

  private *inBatches(items: Item[]): Iterable<Item[]> {
    const { resumable, batchFiles, batchBytes } = this.context.sizes;
    let batch: Item[] = [];
    let bytes = 0;
    for (const item of items) {
      if (item.stats.size >= resumable) {
        yield [item];
        continue;
      }
      bytes += item.stats.size;
      batch.push(item);
      if (batch.length < batchFiles && bytes < batchBytes) continue;
      yield batch;
      batch = [];
      bytes = 0;
    }
    if (batch.length > 0) yield batch;
  }

  private settle(item: Item): void {
    const { progress } = this.context;
    const { state, stats } = item;
    if (state.step === 'wait') this.waiting[state.turn].push(item as At<'wait'>);
    if (state.step === 'failed') this.fail(state.error, item);
    if (state.step !== 'done') return;
    const size = stats.kind === 'file' ? stats.size : 0;
    progress.bytesDone += size;
    if (state.outcome === 'copied') progress.filesCopied++;
    else progress.filesSkipped++;
    if (state.outcome === 'present') progress.bytesResumed += size;
  }

  private fail(error: FileError, about: Item): void {
    this.failedRoots.add(about.root ?? about);
    this.services.fail(error);
  }
}
