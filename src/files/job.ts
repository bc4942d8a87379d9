import { join } from 'node:path';
import { Canceller, onAbort, Semaphore } from '../base/async';
import { fromKey, pathKey } from '../base/byte-path';
import type { FileKind } from '../base/file-mode';
import { formatDuration, formatRate, formatSize, plural } from '../base/format';
import { discard } from './commit/commit';
import { type Context, SIZES } from './context';
import { type AskClash, type ClashChoice, ClashQuestions } from './decide/clash';
import type { FileOptions, Policy } from './decide/policy';
import {
  accountOf,
  busyError,
  FileError,
  type FileSystem,
  machineOf,
  type Reader,
  shareModes,
} from './file-system';
import { Flow } from './flow';
import { realPathOf } from './look/look';
import { listerOf } from './look/tree';
import { digestOf, tagOf } from './partial-name';
import { Progress } from './progress';
import { Journal } from './resume/journal';
import { isBusy, isRecordOf, type ResumeFile, type ResumeRecord, type ResumeStore } from './resume/store';
import { Retrier } from './retry';
import { Mirror } from './sync/apply';
import { excluder } from './sync/excludes';
import { namesIn } from './sync/filter';
import type { SyncOptions, SyncPlan } from './sync/plan';
import { Backups, findBackupFolder } from './transfer/backups';
import { type ClaimedNames, lockKeyOf } from './transfer/claims';
import { findLeftovers, removeLeftovers } from './transfer/leftovers';
import { findRoots, type Operands } from './transfer/roots';
import { Transfer, type TransferServices } from './transfer/transfer';
import { WriterLocks } from './transfer/writer-locks';

const MAX_NOTICES = 200;
const MAX_REPORTED_FAILURES = 1000;

export interface JobSpec extends FileOptions, Operands {
  /** rsync-style patterns for files to leave out, matched against paths relative to each source. */
  exclude?: (string | Buffer)[];
  /** What to do when a target exists. If unset, the user is asked. */
  clash?: ClashChoice;
  /** The options of a sync, kept so that it can be planned again. */
  sync?: SyncOptions;
  /**
   * Queue files written by the first release store a sync's steps in these three fields, and have no `sync`.
   * When such a job is planned again, the plan is limited to those steps.
   */
  only?: string[];
  removeFirst?: { path: Buffer; kind: FileKind }[];
  removeAfter?: { path: Buffer; kind: FileKind }[];
}

export const isSync = ({ sync, only }: JobSpec): boolean => sync !== undefined || only !== undefined;

export interface JobServices extends Pick<TransferServices, 'onFolder'> {
  sizes?: typeof SIZES;
  store?: ResumeStore;
  /** The folder under which jobs share their `WriterLocks`. By default, the store's. */
  stateFolder?: string;
  /** Shared by the jobs of one command, so that two of them cannot write to the same name. */
  names?: ClaimedNames;
  askClash?: AskClash;
  onNotice?(text: string): void;
  /** Takes the lines that -v prints. */
  log?(text: string): void;
}

/** One `get`, `put`, `sync` or copy in the deck: sets its parts up, runs it, and keeps the outcome. */
export class Job {
  readonly progress = new Progress();
  readonly flow: Flow;
  readonly notices = new Set<string>();
  readonly clashes: ClashQuestions;
  /** Only the first `MAX_REPORTED_FAILURES`. `progress.filesFailed` counts them all. */
  readonly failures: FileError[] = [];
  /**
   * Maps the `pathKey` of a backup to the real path of the file that it saves. It has only the files that
   * were reached through a symlink, whose backups are named after the symlink.
   */
  readonly backupsBehindLinks = new Map<string, Buffer>();
  seconds = 0;
  isRunning = false;
  private readonly stop = new Canceller();

  constructor(
    readonly source: FileSystem,
    readonly target: FileSystem,
    private readonly spec: JobSpec,
    private readonly services: JobServices,
  ) {
    this.flow = new Flow({ source, target });
    this.progress.lines = [...new Set([source.line, target.line])].filter((line) => line !== undefined);
    this.progress.log = services.log;
    this.clashes = new ClashQuestions(spec.clash, services.askClash);
  }

  /** `plan` is required if the job is a sync. */
  run(signal: AbortSignal, plan?: SyncPlan<Reader>): Promise<void> {
    return this.withContext(signal, plan, async (context, locks) => {
      if (isSync(this.spec) && !plan) throw new Error('a sync was run without a plan');
      context.store?.prune();
      await (plan ? this.mirror(context, locks, plan) : this.copy(context, locks));
      if (this.progress.filesFailed > 0) return;
      // Remove this job's leftover resume records. One is left if a run was killed just after renaming the
      // partial file, or if the file's source has since been deleted.
      for (const { file, record } of this.ownRecords()) {
        const isSpent = record.partial === record.target.path || record.partial.includes(`.${context.tag}.`);
        if (isSpent && !isBusy(record)) file.remove();
      }
    });
  }

  /** Removes the partial files, resume records and journal of a job that is not going to be resumed. */
  discard(signal: AbortSignal): Promise<void> {
    return this.withContext(signal, undefined, async (context) => {
      const { journal, target } = context;
      await removeLeftovers(
        context,
        await findLeftovers(context, journal?.paths('in') ?? [this.spec.target]),
      );
      journal?.remove();
      for (const { file, record } of this.ownRecords()) {
        if (record.partial !== record.target.path) await discard(target, fromKey(record.partial));
        file.remove();
      }
    });
  }

  get summary(): string {
    const { filesCopied, filesSkipped, filesDeleted, filesFailed, modesChanged, bytesSent, bytesResumed } =
      this.progress;
    const speed =
      this.seconds >= 1
        ? ` in ${formatDuration(this.seconds)} (${formatRate(bytesSent / this.seconds)})`
        : '';
    return [
      `${this.spec.move ? 'moved' : 'copied'} ${plural(filesCopied, 'file')}, ${formatSize(bytesSent)}${speed}`,
      ...(bytesResumed > 0 ? [`resumed at ${formatSize(bytesResumed)}`] : []),
      ...(filesSkipped > 0 ? [`${filesSkipped} skipped`] : []),
      ...(modesChanged > 0 ? [`${plural(modesChanged, 'mode')} changed`] : []),
      ...(filesDeleted > 0 ? [`${filesDeleted} deleted`] : []),
      ...(filesFailed > 0 ? [`${filesFailed} failed`] : []),
    ].join('; ');
  }

  private ownRecords(): { file: ResumeFile; record: ResumeRecord }[] {
    const { source, target, spec } = this;
    return (this.services.store?.records() ?? []).flatMap((file) => {
      const record = file.readIfUnderstood();
      if (record?.source.id !== source.id || record.target.id !== target.id) return [];
      return isRecordOf(record, spec, source.paths, target.paths) ? [{ file, record }] : [];
    });
  }

  private async copy(context: Context, locks: WriterLocks | undefined): Promise<void> {
    const { source, target, progress, journal, retry } = context;
    const { exclude = [] } = this.spec;
    const matches = excluder(exclude);
    const roots = (await findRoots(context, this.spec, this.fail)).filter(({ from, stats }) => {
      const name = source.paths.name(from);
      const isExcluded = source.paths.isPlainName(name) && matches(name, stats.kind === 'folder');
      if (isExcluded) this.notice(`leaving out ${source.describe(from)}: it is excluded`);
      return !isExcluded;
    });
    const isOneFile = roots.some(({ to, stats }) => stats.kind !== 'folder' && to.equals(this.spec.target));
    const top = isOneFile ? target.paths.parent(this.spec.target) : this.spec.target;
    const transfer = new Transfer(context, this.transferServices(locks), await this.backupsFor(context, top));
    await transfer.copy(roots, {
      list: listerOf(source, retry, () => namesIn(exclude)),
      isExcluded: (from, root, stats) =>
        exclude.length > 0 &&
        matches(
          source.paths.relative(root.from, from) ?? '',
          !stats || stats.kind === 'folder',
          source.paths.name(root.from),
        ),
    });
    if (journal && progress.filesFailed === 0)
      await removeLeftovers(context, await findLeftovers(context, journal.paths('in')));
    await transfer.finishFolders();
    // After failures the journal is kept, so that a second run retries only the files that failed.
    if (progress.filesFailed === 0) journal?.remove();
  }

  private async mirror(
    context: Context,
    locks: WriterLocks | undefined,
    plan: SyncPlan<Reader>,
  ): Promise<void> {
    const { target, retry } = context;
    const services = this.transferServices(locks);
    const backups = await this.backupsFor(context, this.spec.target);
    const isBusy = async (path: Buffer): Promise<boolean> => {
      const folder = await retry(() => realPathOf(target, target.paths.parent(path)));
      return (
        (await locks?.holderOf(lockKeyOf(target, pathKey(folder), target.paths.name(path)))) !== undefined
      );
    };
    const newTransfer = (): Transfer => new Transfer(context, services, backups);
    await new Mirror(plan, context, { newTransfer, isBusy, fail: this.fail }).run();
  }

  private transferServices(locks: WriterLocks | undefined): TransferServices {
    const { names = new Map(), onFolder } = this.services;
    return { questions: this.clashes, names, locks, onFolder, fail: this.fail };
  }

  /** `top` is the target folder. */
  private async backupsFor(context: Context, top: Buffer): Promise<Backups | undefined> {
    const { target, policy, signal, sizes, retry } = context;
    const { backupDir } = policy;
    if (!backupDir) return undefined;
    const copy = async (from: Buffer, to: Buffer): Promise<void> => {
      const spec: JobSpec = {
        sources: [from],
        target: to,
        placing: 'as',
        recursive: false,
        preserve: true,
        clash: 'overwrite',
      };
      const job = new Job(target, target, { ...spec, inPlace: true }, { sizes });
      await job.run(signal);
      if (job.failures[0]) throw job.failures[0];
    };
    const folder = await retry(() => findBackupFolder(target, backupDir, top));
    return new Backups(context, top, folder, copy, this.backupsBehindLinks);
  }

  private async policyFor(plan: SyncPlan<Reader> | undefined): Promise<Policy> {
    const { source, target, spec } = this;
    const mirror = isSync(spec);
    return {
      ...spec,
      mirror,
      keepsOldModes: spec.keepsOldModes || (spec.preserve && !(await shareModes(source, target))),
      update: plan?.options.update ?? false,
      reliesOnTimes: mirror && !plan?.options.checksum,
      isTargetDistinct: plan?.seen !== undefined,
      keepsOwner: !!target.isRoot && machineOf(source) === machineOf(target),
      move: spec.move && !mirror,
      inPlace: spec.inPlace || target.prefersInPlace,
    };
  }

  private async withContext(
    outer: AbortSignal,
    plan: SyncPlan<Reader> | undefined,
    work: (context: Context, locks: WriterLocks | undefined) => Promise<void>,
  ): Promise<void> {
    const { source, target, spec, flow, progress, notice } = this;
    const { store, stateFolder = store?.stateFolder, sizes = SIZES } = this.services;
    await Promise.all([source.connect(outer), target.connect(outer)]);
    const started = performance.now();
    const key = digestOf(source.id, target.id, pathKey(spec.target), ...spec.sources.map(pathKey));
    const locks = stateFolder === undefined ? undefined : new WriterLocks(stateFolder);
    const tag = tagOf(locks?.scope ?? `${Math.random()}`, accountOf(source), accountOf(target), key);
    const stopListening = onAbort(outer, (cause) => this.stop.abort(cause));
    const { signal } = this.stop;
    let journal: Journal | undefined;
    const leaves = progress.lines.map((line) => line.join(() => progress.bytesTotal - progress.bytesDone));
    this.isRunning = true;
    try {
      // Lock the job as a whole, since two runs of the same job would share their partial files.
      const [holder] = (await locks?.lockAll([digestOf(tag, key)]))?.holders ?? [];
      if (holder !== undefined) return this.fail(busyError(target.describe(spec.target), holder));
      const policy = await this.policyFor(plan);
      // A sync compares every file anyway, so it needs no journal.
      if (store && !policy.mirror) journal = new Journal(join(store.folder, `${key}.journal`));
      const retry = new Retrier({ source, target, progress, signal, notice }).run;
      const copies = new Semaphore(sizes.openFiles);
      await work(
        { source, target, flow, progress, signal, notice, sizes, copies, policy, store, journal, tag, retry },
        locks,
      );
      signal.throwIfAborted();
    } finally {
      this.isRunning = false;
      stopListening();
      journal?.flush();
      locks?.close();
      this.seconds = (performance.now() - started) / 1000;
      await Promise.all(leaves.map((leave) => leave(outer)));
    }
  }

  /** Records a `FileError` as the failure of one file. Any other error aborts the job. */
  private readonly fail = (error: unknown): undefined => {
    if (!(error instanceof FileError)) {
      this.stop.abort(error);
      return undefined;
    }
    if (this.progress.filesFailed < MAX_REPORTED_FAILURES) this.failures.push(error);
    this.progress.filesFailed++;
    return undefined;
  };

  private readonly notice = (text: string): void => {
    if (this.notices.has(text) || this.notices.size >= MAX_NOTICES) return;
    this.notices.add(text);
    this.services.onNotice?.(text);
  };
}
