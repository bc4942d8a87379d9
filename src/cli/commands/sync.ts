import { fromKey } from '../../base/byte-path';
import { Failure, ignore, UsageError } from '../../base/errors';
import type { FileError, Located } from '../../files/file-system';
import type { Job } from '../../files/job';
import { LOCAL } from '../../files/site';
import {
  describePlan,
  describeStep,
  emptyingWarning,
  planSync,
  type SyncOptions,
  type SyncPlan,
  syncJob,
} from '../../files/sync';
import type { Watch } from '../../files/watch/watch';
import { parseRemoteTarget } from '../../ssh/destination';
import type { Pool } from '../../ssh/pool';
import { argumentBytes } from '../support/argument-bytes';
import { print, printError, printJson, say } from '../support/output';
import {
  limitOf,
  newJob,
  outcomeOf,
  planning,
  readAhead,
  runJob,
  showingProgress,
  sitesOf,
  siteWith,
  statusOf,
  type TransferFlags,
} from '../support/run-job';
import { terminalPrompter } from '../support/terminal-prompter';
import { withPool } from '../support/with-pool';

interface SyncFlags extends TransferFlags {
  dryRun?: boolean;
  delete?: boolean;
  checksum?: boolean;
  exclude?: string[];
  maxDelete?: string;
  gitignore?: boolean;
  watch?: boolean;
}

function maxDeleteOf({ maxDelete }: SyncFlags): number | undefined {
  if (maxDelete !== undefined && !/^\d+$/.test(maxDelete))
    throw new UsageError(`--max-delete takes a whole number, and not "${maxDelete}"`);
  return maxDelete === undefined ? undefined : Number(maxDelete);
}

/** A script is never asked, even if there is a terminal somewhere behind it. */
async function confirmEmptying(plan: SyncPlan, signal: AbortSignal): Promise<void> {
  const prompter = process.stdin.isTTY && process.stderr.isTTY ? terminalPrompter() : undefined;
  if (!prompter?.interactive) return;
  const details = [emptyingWarning(plan)];
  const answer = await prompter.ask(
    { kind: 'confirm', title: 'Sync', details, prompt: 'Delete them?' },
    signal,
  );
  if (answer !== 'yes') throw new Failure('sync: stopped, and nothing was changed');
}

/** A watch prints one for each run, so each has a line of its own. */
function printOutcome(plan: SyncPlan, jobs: Job[]): void {
  const steps = plan.steps.map(({ action, relative, entry }) => ({
    action,
    path: fromKey(relative).toString(),
    kind: entry.kind,
  }));
  printJson({ ...outcomeOf(jobs, plan.problems, plan.notices), plan: steps }, plan.options.watch ? 0 : 2);
}

async function watchFor(
  source: Located,
  options: SyncOptions,
  pool: Pool,
  flags: SyncFlags,
  signal: AbortSignal,
): Promise<Watch> {
  const tell = flags.quiet ? ignore : say;
  const printed = new WeakSet<FileError>();
  const printWithoutRun = (problems: FileError[], notices: string[]): void =>
    flags.json ? printJson({ ...outcomeOf([], problems, notices), plan: [] }, 0) : undefined;
  const { Watch } = await import('../../files/watch/watch');
  return new Watch(source, options, signal, {
    newJob: (plan) => newJob([plan.source.fs, plan.target.fs], syncJob(plan), pool, flags),
    async run(job, plan, signal) {
      await showingProgress(job.progress, job.run(signal, plan), flags.quiet);
      plan.notices.forEach(tell);
      if (flags.json && plan.steps.length > 0) {
        printOutcome(plan, [job]);
        for (const error of [...plan.problems, ...job.failures]) printed.add(error);
      } else if (!flags.quiet && job.failures.length === 0) print(plan.steps.map(describeStep));
    },
    onNotice(text) {
      say(text);
      printWithoutRun([], [text]);
    },
    onFailure(error) {
      printError(error);
      if (!printed.has(error)) printWithoutRun([error], []);
    },
    onRecovered: () => tell('what had failed has now gone through'),
  });
}

export function sync(source: string, target: string, flags: SyncFlags): Promise<number> {
  if (source === '' || target === '') throw new UsageError('a path is empty');
  if (flags.watch && parseRemoteTarget(source))
    throw new UsageError('--watch takes a source on this machine');
  if (flags.watch && flags.dryRun) throw new UsageError('--watch and --dry-run cannot be used together');
  if (flags.sudo && ![source, target].some(parseRemoteTarget))
    throw new UsageError('--sudo is for a folder on a host, and both of these are on this machine');
  limitOf(flags);
  const options: SyncOptions = {
    delete: flags.delete,
    checksum: flags.checksum,
    exclude: flags.exclude?.map(argumentBytes),
    maxDelete: maxDeleteOf(flags),
    gitignore: flags.gitignore,
    watch: flags.watch,
  };
  return withPool(flags, async (pool, signal) => {
    const sites = sitesOf(pool);
    const locate = async (text: string): Promise<Located> => {
      const remote = parseRemoteTarget(text);
      const { fs } = sites.hold(siteWith(flags, remote?.destination ?? LOCAL));
      await fs.connect(signal);
      return { fs, path: await fs.resolve(argumentBytes(remote?.path ?? text)) };
    };
    const tell = flags.quiet ? ignore : say;
    const locating = locate(source).then(
      async (from): Promise<[Located, Located]> => [from, await locate(target)],
    );
    // A watch must be listening before the source is looked at.
    const local = [source, target].find((text) => !parseRemoteTarget(text));
    if (local !== undefined && !flags.watch) void readAhead(sites, local, locating);
    const [from, to] = await locating;
    const watch = flags.watch ? await watchFor(from, options, pool, flags, signal) : undefined;
    try {
      await watch?.start();
      const plan = await planning(planSync(from, to, options, signal, tell));
      plan.problems.forEach(printError);
      for (const notice of plan.notices) (plan.problems.length > 0 ? say : tell)(notice);
      if (!flags.json && (flags.dryRun || !flags.quiet)) print(plan.steps.map(describeStep));
      if (flags.dryRun && !flags.quiet) say(describePlan(plan));
      if (plan.emptiesTarget && !flags.dryRun) await confirmEmptying(plan, signal);
      const jobs = flags.dryRun
        ? []
        : [await runJob([from.fs, to.fs], syncJob(plan), pool, flags, signal, { plan })];
      if (flags.json) printOutcome(plan, jobs);
      if (!watch) return plan.problems.length > 0 ? 1 : statusOf(jobs);
      tell(`watching ${from.fs.describe(from.path)}; Ctrl-C stops`);
      return await watch.follow(plan, [...plan.problems, ...jobs.flatMap(({ failures }) => failures)]);
    } finally {
      await watch?.stop();
    }
  });
}
