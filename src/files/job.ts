import { join } from 'node:path';
import { Canceller, mapLimited, onAbort, TaskGroup } from '../base/async';
import { fromKey, isInside, parentOf, pathKey } from '../base/byte-path';
import { ignore } from '../base/errors';
import type { FileKind } from '../base/file-mode';
import { formatDuration, formatRate, formatSize, plural } from '../base/format';
import { Carriers } from './copy/carrier';
import type { CopyContext, FileOptions } from './copy/context';
import { Flow } from './copy/flow';
import { Journal } from './copy/journal';
import { Progress } from './copy/progress';
import { isBusy, type ResumeFile, type ResumeRecord, type ResumeStore } from './copy/resume-store';
import { Retrier } from './copy/retry';
import { findRoots, type Operands } from './copy/roots';
import { Transfer, type TransferHooks } from './copy/transfer';
import { accountOf, FileError, type FileSystem, machineOf, unlessRefused } from './file-system';
import { busyError, type ClaimedNames } from './gate/claims';
import { type AskClash, type ClashChoice, ClashPolicy } from './gate/clash';
import { EarlyLookUps } from './gate/early-look-ups';
import { Gate } from './gate/gate';
import { findLeftovers, removeLeftovers } from './gate/leftovers';
import { removeIfThere } from './gate/renaming';
import { WriterLocks } from './gate/writer-locks';
import { digestOf, tagOf } from './partial-name';
import { applyPlan } from './sync/apply';
import type { SyncOptions, SyncPlan } from './sync/plan';

const MAX_NOTICES = 200;
const MAX_REPORTED_FAILURES = 1000;

export interface JobSpec extends Omit<FileOptions, 'mirror' | 'isApart' | 'keepsOwner'>, Operands {
  /** Unset means to ask. */
  clash?: ClashChoice;
  /** How a sync was asked for, so that it can be planned again. */
  sync?: SyncOptions;
  /** The first release stored a sync's steps in these instead. A new plan keeps within them. */
  only?: string[];
  removeFirst?: { path: Buffer; kind: FileKind }[];
  removeAfter?: { path: Buffer; kind: FileKind }[];
}

export const isSync = ({ sync, only }: JobSpec): boolean => sync !== undefined || only !== undefined;

/** It goes by the paths alone. */
export const isRecordOf = ({ sources, target }: JobSpec, record: ResumeRecord): boolean =>
  sources.some((path) => isInside(fromKey(record.source.path), path)) &&
  isInside(fromKey(record.target.path), target);

export interface JobServices extends Pick<TransferHooks, 'onFolder'> {
  store?: ResumeStore;
  /** Where jobs see each other's locks. By default, the store's folder. */
  stateFolder?: string;
  /** Shared by the jobs of one command, so that two of them cannot take one name. */
  names?: ClaimedNames;
  askClash?: AskClash;
  onNotice?(text: string): void;
}

/** One `get`, `put`, `sync` or copy in the deck: sets its parts up, runs it, and keeps the outcome. */
export class Job {
  readonly progress = new Progress();
  readonly flow = new Flow();
  readonly notices = new Set<string>();
  readonly clashes: ClashPolicy;
  /** The first of them; `progress.filesFailed` counts all. */
  readonly failures: FileError[] = [];
  seconds = 0;
  isRunning = false;
  private readonly stop = new Canceller();

  constructor(
    readonly source: FileSystem,
    readonly target: FileSystem,
    private readonly spec: JobSpec,
    private readonly services: JobServices,
  ) {
    this.clashes = new ClashPolicy(spec.clash, services.askClash);
  }

  /** A sync needs its plan. */
  run(signal: AbortSignal, plan?: SyncPlan): Promise<void> {
    return this.withContext(signal, plan, async (context) => {
      const { store, names } = this.services;
      if (isSync(this.spec) && !plan) throw new Error('a sync was run without a plan');
      store?.prune();
      const gate = new Gate(context, this.clashes, new Carriers(context), names);
      // Asked now, so that they share a round trip with the first look at the target.
      for (const folder of [this.spec.target, parentOf(this.spec.target)])
        void gate.claims.realFolder(folder);
      await (plan ? applyPlan(plan, context, gate, this.fail) : this.copy(context, gate));
      if (this.progress.filesFailed > 0) return;
      // A record can outlive its partial file, by a kill just after the rename or by a source that has gone.
      for (const { file, record } of this.ownRecords()) {
        const isSpent = record.partial === record.target.path || record.partial.includes(`.${context.tag}.`);
        if (isSpent && !isBusy(record)) file.remove();
      }
    });
  }

  /** Removes the partial files and records that this job has left, when it is not going to be resumed. */
  discard(signal: AbortSignal): Promise<void> {
    return this.withContext(signal, undefined, async (context) => {
      const { spec } = this;
      const { journal } = context;
      await removeLeftovers(context, await findLeftovers(context, journal?.paths('in') ?? [spec.target]));
      journal?.remove();
      for (const { file, record } of this.ownRecords()) {
        if (record.partial !== record.target.path)
          await removeIfThere(context, fromKey(record.partial)).catch(unlessRefused);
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
      return isRecordOf(spec, record) ? [{ file, record }] : [];
    });
  }

  private async copy(context: CopyContext, gate: Gate): Promise<void> {
    const { progress, journal, options } = context;
    const transfer = new Transfer(context, gate, { fail: this.fail, onFolder: this.services.onFolder });
    const roots = await findRoots(context, this.spec, this.fail);
    const toCopy = await mapLimited(roots, 256, async (root) => {
      const renamed = options.move && (await gate.sources.moveByRenaming(root).catch(this.fail));
      if (renamed) progress.filesCopied++;
      return renamed === false || !options.move ? [root] : [];
    });
    await transfer.copy(toCopy.flat());
    if (journal && progress.filesFailed === 0)
      await removeLeftovers(context, await findLeftovers(context, journal.paths('in')));
    await transfer.finishFolders();
    // After failures the journal stays, so that running it again tries only those.
    if (progress.filesFailed === 0) journal?.remove();
  }

  private async withContext(
    outer: AbortSignal,
    plan: SyncPlan | undefined,
    work: (context: CopyContext) => Promise<void>,
  ): Promise<void> {
    const { source, target, spec, flow, progress, notice } = this;
    const { store, stateFolder = store?.stateFolder } = this.services;
    await Promise.all([source.connect(outer), target.connect(outer)]);
    const started = performance.now();
    const key = digestOf(source.id, target.id, pathKey(spec.target), ...spec.sources.map(pathKey));
    const locks = stateFolder === undefined ? undefined : new WriterLocks(stateFolder);
    const tag = tagOf(locks?.scope ?? `${Math.random()}`, accountOf(source), accountOf(target), key);
    const stopListening = onAbort(outer, (cause) => this.stop.abort(cause));
    const { signal } = this.stop;
    let journal: Journal | undefined;
    this.isRunning = true;
    try {
      // Two runs of one job would share their partial files.
      const holder = await locks?.lock(tag, key);
      if (typeof holder === 'number') return this.fail(busyError(target.describe(spec.target), holder));
      // A sync compares every file, and needs no memory of an earlier run.
      const mirror = isSync(spec);
      if (store && !mirror) journal = new Journal(join(store.folder, `${key}.journal`));
      const options = {
        ...spec,
        mirror,
        isApart: plan?.lookUps !== undefined,
        keepsOwner: target.isRoot && machineOf(source) === machineOf(target),
        move: spec.move && !mirror,
        inPlace: spec.inPlace || target.prefersInPlace,
      };
      const shared = { source, target, flow, progress, signal, notice };
      const tidying = new TaskGroup();
      const later = (task: Promise<unknown>): void => tidying.add(task);
      const [retry, earlyLookUps] = [new Retrier(shared).run, plan?.lookUps ?? new EarlyLookUps()];
      await work({ ...shared, options, store, journal, locks, tag, retry, earlyLookUps, later }).finally(() =>
        tidying.finish().catch(ignore),
      );
      signal.throwIfAborted();
    } finally {
      this.isRunning = false;
      stopListening();
      journal?.flush();
      locks?.close();
      this.seconds = (performance.now() - started) / 1000;
    }
  }

  /** Notes one file's failure. Anything else stops the job. */
  private readonly fail = (error: unknown): undefined => {
    if (!(error instanceof FileError)) this.stop.abort(error);
    else if (this.progress.filesFailed++ < MAX_REPORTED_FAILURES) this.failures.push(error);
    return undefined;
  };

  private readonly notice = (text: string): void => {
    if (this.notices.has(text) || this.notices.size >= MAX_NOTICES) return;
    this.notices.add(text);
    this.services.onNotice?.(text);
  };
}
