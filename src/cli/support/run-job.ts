import { UsageError } from '../../base/errors';
import { parseRate } from '../../base/format';
import { type FileSystem, sudoMayHelp } from '../../files/file-system';
import { Job, type JobServices, type JobSpec } from '../../files/job';
import { InputPipe, OutputPipe } from '../../files/local/pipes';
import { describeProgress, type Progress, progressBar } from '../../files/progress';
import { ResumeStore } from '../../files/resume/store';
import { asRoot, type Site } from '../../files/site';
import { Sites } from '../../files/sites';
import type { SyncPlan } from '../../files/sync';
import type { ClaimedNames } from '../../files/transfer/claims';
import { parseRemoteTarget } from '../../ssh/destination';
import type { Pool } from '../../ssh/pool';
import { CONNECTIONS, CONNECTIONS_RULE, loadPreferences } from '../../storage/preferences';
import { argumentBytes } from '../../system/argument-bytes';
import { tuneForLargeHeap, tuneForManyFiles } from '../../system/garbage-collector';
import type { ExcludeFlag } from './excludes';
import type { RouteFlags } from './flags';
import type { ManyFlags } from './many-hosts';
import { printError, say, showStatus } from './output';

const REFRESH_MILLISECONDS = 200;
const MANY_FILES = 500;

export interface TransferFlags extends RouteFlags, ManyFlags {
  limit?: string;
  connections?: string;
  verify?: boolean;
  inplace?: boolean;
  exclude?: ExcludeFlag[];
  backupDir?: string;
  sudo?: boolean;
  json?: boolean;
  quiet?: boolean;
}

export function limitOf({ limit = '0' }: TransferFlags): number {
  const rate = parseRate(limit);
  if (rate === undefined) throw new UsageError(`"${limit}" is not a speed such as 800 (Kbit/s), 500k or 2M`);
  return rate;
}

export function backupDirOf({ backupDir }: TransferFlags): Buffer | undefined {
  if (backupDir === undefined) return undefined;
  if (backupDir === '') throw new UsageError('--backup-dir takes a folder');
  if (parseRemoteTarget(backupDir))
    throw new UsageError(
      `--backup-dir takes a path at the target, with no host; write ./${backupDir} if that is its name`,
    );
  return argumentBytes(backupDir);
}

function connectionsOf({ connections }: TransferFlags): number | undefined {
  if (connections === undefined) return undefined;
  const count = /^\d+$/.test(connections) ? Number(connections) : 0;
  if (count < 1 || count > CONNECTIONS.most) throw new UsageError(`--connections ${CONNECTIONS_RULE}`);
  return count;
}

export function isForManyHosts({ tag, hosts, fanout, timeout }: TransferFlags): boolean {
  if (tag || hosts) return true;
  if (fanout === undefined && timeout === undefined) return false;
  throw new UsageError('--fanout and --timeout are for many hosts, and go with --tag or --hosts');
}

export const sitesOf = (pool: Pool, flags: TransferFlags): Sites =>
  new Sites(pool, loadPreferences(pool.environment.paths), {
    mayBlock: true,
    connections: connectionsOf(flags),
  });

export const siteWith = ({ sudo }: TransferFlags, site: Site): Site => (sudo ? asRoot(site) : site);

/**
 * Lists a local folder ahead of time, while the login is in progress. `typed` is its path as the user gave
 * it.
 */
export async function readAhead(
  { local }: Sites,
  typed: string,
  connecting: Promise<unknown>,
): Promise<void> {
  await local.readAhead.run(await local.resolve(argumentBytes(typed)), connecting);
}

export async function showingProgress<T>(progress: Progress, work: Promise<T>, quiet = false): Promise<T> {
  const timer = setInterval(() => {
    if (progress.filesTotal > MANY_FILES) tuneForManyFiles();
    if (!quiet) showStatus(`${progressBar(progress.fraction, 20)}  ${describeProgress(progress).join('  ')}`);
  }, REFRESH_MILLISECONDS).unref();
  return work.finally(() => {
    clearInterval(timer);
    showStatus('');
  });
}

/**
 * Retunes V8's heap growth on a timer while a plan is made. Until the plan exists, there is no count of files
 * from which to tell whether the heap will be large.
 */
export function planning<Plan>(work: Promise<Plan>): Promise<Plan> {
  const timer = setInterval(tuneForLargeHeap, REFRESH_MILLISECONDS / 2).unref();
  return work.finally(() => clearInterval(timer));
}

export function newJob(
  ends: [FileSystem, FileSystem],
  spec: JobSpec,
  pool: Pool,
  flags: TransferFlags,
  more: Pick<JobServices, 'names' | 'onNotice'> = {},
): Job {
  const { state } = pool.environment.paths;
  // A pipe cannot be resumed, so it needs no store. Writing to stdout needs no lock either, since each
  // process has its own.
  let records: Pick<JobServices, 'stateFolder' | 'store'>;
  if (ends[1] instanceof OutputPipe) records = {};
  else if (ends[0] instanceof InputPipe) records = { stateFolder: state };
  else records = { store: new ResumeStore(state) };
  const job = new Job(
    ...ends,
    { ...spec, verify: flags.verify, inPlace: flags.inplace },
    { ...records, log: pool.environment.log, onNotice: flags.quiet ? undefined : say, ...more },
  );
  job.flow.bytesPerSecond = limitOf(flags);
  return job;
}

export async function runJob(
  ends: [FileSystem, FileSystem],
  spec: JobSpec,
  pool: Pool,
  flags: TransferFlags,
  signal: AbortSignal,
  { plan, names }: { plan?: SyncPlan; names?: ClaimedNames },
): Promise<Job> {
  const job = newJob(ends, spec, pool, flags, { names });
  try {
    await showingProgress(job.progress, job.run(signal, plan), flags.quiet);
  } catch (error) {
    const isPiped = ends[0] instanceof InputPipe || ends[1] instanceof OutputPipe;
    if (!isPiped && job.progress.bytesDone + job.progress.bytesSent > 0)
      say('stopped; run the same command again to resume');
    throw error;
  } finally {
    job.failures.forEach(printError);
    if (process.stderr.isTTY && job.failures.some((failure) => ends.some((fs) => sudoMayHelp(fs, failure))))
      say('if you may use sudo there, add --sudo');
  }
  const { filesFailed, filesCopied } = job.progress;
  if (!flags.quiet && (filesFailed !== 1 || filesCopied > 0)) say(job.summary);
  return job;
}

/** The fields of `--json`. */
export function outcomeOf(
  jobs: Job[],
  problems: Error[] = [],
  notices: string[] = [],
): { errors: string[]; [field: string]: unknown } {
  const sum = (count: (job: Job) => number): number => jobs.reduce((total, job) => total + count(job), 0);
  return {
    ok: sum(({ progress }) => progress.filesFailed) + problems.length === 0,
    copied: sum(({ progress }) => progress.filesCopied),
    skipped: sum(({ progress }) => progress.filesSkipped),
    deleted: sum(({ progress }) => progress.filesDeleted),
    failed: sum(({ progress }) => progress.filesFailed),
    bytes: sum(({ progress }) => progress.bytesSent),
    resumedBytes: sum(({ progress }) => progress.bytesResumed),
    seconds: Number(sum(({ seconds }) => seconds).toFixed(3)),
    errors: [...problems, ...jobs.flatMap(({ failures }) => failures)].map(({ message }) => message),
    notices: [...notices, ...jobs.flatMap((job) => [...job.notices])],
  };
}

export const statusOf = (jobs: Job[]): number =>
  Number(jobs.some(({ progress }) => progress.filesFailed > 0));
