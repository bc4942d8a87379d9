import { Failure, ignore, UsageError } from '../../base/errors';
import type { Located, Reader } from '../../files/file-system';
import { LOCAL } from '../../files/site';
import {
  describePlan,
  describeStep,
  emptyingWarning,
  planSync,
  previewSync,
  type SyncOptions,
  type SyncPlan,
  syncJob,
} from '../../files/sync';
import { parseRemoteTarget } from '../../ssh/destination';
import type { Prompter } from '../../ssh/prompter';
import { argumentBytes } from '../../system/argument-bytes';
import { patternsOf, warnOfOutsidePatterns } from '../support/excludes';
import { print, printError, say } from '../support/output';
import {
  backupDirOf,
  isForManyHosts,
  limitOf,
  planning,
  readAhead,
  runJob,
  sitesOf,
  siteWith,
  statusOf,
  type TransferFlags,
} from '../support/run-job';
import { printOutcome } from '../support/sync-outcome';
import { terminalPrompter } from '../support/terminal-prompter';
import { withPool } from '../support/with-pool';

interface SyncFlags extends TransferFlags {
  dryRun?: boolean;
  delete?: boolean;
  checksum?: boolean;
  update?: boolean;
  maxDelete?: string;
  gitignore?: boolean;
  watch?: boolean;
}

function maxDeleteOf({ maxDelete }: SyncFlags): number | undefined {
  if (maxDelete !== undefined && !/^\d+$/.test(maxDelete))
    throw new UsageError(`--max-delete takes a whole number, and not "${maxDelete}"`);
  return maxDelete === undefined ? undefined : Number(maxDelete);
}

/** Asks before a sync empties its target. A script is never asked, even if it has a controlling terminal. */
async function confirmEmptying(plan: SyncPlan, prompter: Prompter, signal: AbortSignal): Promise<void> {
  if (!process.stdin.isTTY || !process.stderr.isTTY || !prompter.interactive) return;
  const details = [emptyingWarning(plan)];
  const answer = await prompter.ask(
    { kind: 'confirm', title: 'Sync', details, prompt: 'Delete them?' },
    signal,
  );
  if (answer !== 'yes') throw new Failure('sync: stopped, and nothing was changed');
}

async function syncToMany(
  source: string,
  target: string,
  options: SyncOptions,
  flags: SyncFlags,
): Promise<number> {
  if (parseRemoteTarget(source)) throw new UsageError('with --hosts or --tag, the source is on this machine');
  if (flags.watch) throw new UsageError('--watch is for one host');
  const prompter = terminalPrompter();
  return (await import('./push-many')).pushToMany(target, flags, async (push, { local }) => {
    const from = { fs: local, path: await local.resolve(argumentBytes(source)) };
    await local.stat(from.path);
    await warnOfOutsidePatterns(from, options.exclude);
    if (flags.dryRun) return push.preview(from, options);
    return push.sync(
      from,
      options,
      (plan, { signal }) => plan.emptiesTarget && confirmEmptying(plan, prompter, signal),
    );
  });
}

export function sync(source: string, target: string, flags: SyncFlags): Promise<number> {
  if (source === '' || target === '') throw new UsageError('a path is empty');
  if (flags.watch && parseRemoteTarget(source))
    throw new UsageError('--watch takes a source on this machine');
  if (flags.watch && flags.dryRun) throw new UsageError('--watch and --dry-run cannot be used together');
  const isForMany = isForManyHosts(flags);
  if (flags.sudo && !isForMany && ![source, target].some(parseRemoteTarget))
    throw new UsageError('--sudo is for a folder on a host, and both of these are on this machine');
  limitOf(flags);
  const options: SyncOptions = {
    delete: flags.delete,
    checksum: flags.checksum,
    exclude: patternsOf(flags.exclude),
    update: flags.update,
    backupDir: backupDirOf(flags),
    maxDelete: maxDeleteOf(flags),
    gitignore: flags.gitignore,
    watch: flags.watch,
  };
  if (isForMany) return syncToMany(source, target, options, flags);
  return withPool(flags, async (pool, signal) => {
    const sites = sitesOf(pool, flags);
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
    // No read-ahead with --watch, since the watcher must be running before the source is listed.
    const local = [source, target].find((text) => !parseRemoteTarget(text));
    if (local !== undefined && !flags.watch) void readAhead(sites, local, locating);
    const [from, to] = await locating;
    await warnOfOutsidePatterns(from, options.exclude);
    const watch = flags.watch
      ? (await import('./sync-watch')).newWatch([from, to], options, pool, flags, signal)
      : undefined;
    const show = (plan: SyncPlan<Reader>): void => {
      plan.problems.forEach(printError);
      for (const notice of plan.notices) (plan.problems.length > 0 ? say : tell)(notice);
      if (!flags.json && (flags.dryRun || !flags.quiet)) print(plan.steps.map(describeStep));
    };
    if (flags.dryRun) {
      const plan = await planning(previewSync(from, to, options, signal, tell));
      show(plan);
      tell(describePlan(plan));
      if (flags.json) printOutcome(plan, []);
      return plan.problems.length > 0 ? 1 : 0;
    }
    // The plan is local to this function, so that a long watch does not keep it in memory.
    const runOnce = async (): Promise<number> => {
      const plan = await planning(planSync(from, to, options, signal, tell));
      show(plan);
      if (plan.emptiesTarget) await confirmEmptying(plan, terminalPrompter(), signal);
      const jobs = [await runJob([from.fs, to.fs], syncJob(plan), pool, flags, signal, { plan })];
      if (flags.json) printOutcome(plan, jobs);
      watch?.noteFirstSync(plan, [...plan.problems, ...jobs.flatMap(({ failures }) => failures)]);
      return plan.problems.length > 0 ? 1 : statusOf(jobs);
    };
    if (!watch) return runOnce();
    try {
      await watch.start();
      await runOnce();
      tell(`watching ${from.fs.describe(from.path)}; Ctrl-C stops`);
      return await watch.follow();
    } finally {
      watch.stop();
    }
  });
}
