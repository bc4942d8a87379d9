import { fromKey } from '../../base/byte-path';
import { Failure, ignore, UsageError } from '../../base/errors';
import type { Located } from '../../files/file-system';
import { LOCAL } from '../../files/site';
import {
  describePlan,
  describeStep,
  emptyingWarning,
  planSync,
  type SyncPlan,
  syncJob,
} from '../../files/sync';
import { parseRemoteTarget } from '../../ssh/destination';
import { argumentBytes } from '../support/argument-bytes';
import { print, printError, printJson, say } from '../support/output';
import { limitOf, outcomeOf, runJob, sitesOf, statusOf, type TransferFlags } from '../support/run-job';
import { terminalPrompter } from '../support/terminal-prompter';
import { withPool } from '../support/with-pool';

interface SyncFlags extends TransferFlags {
  dryRun?: boolean;
  delete?: boolean;
  checksum?: boolean;
  exclude?: string[];
  maxDelete?: string;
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

export function sync(source: string, target: string, flags: SyncFlags): Promise<number> {
  if (source === '' || target === '') throw new UsageError('a path is empty');
  limitOf(flags);
  const options = {
    delete: flags.delete,
    checksum: flags.checksum,
    exclude: flags.exclude?.map(argumentBytes),
    maxDelete: maxDeleteOf(flags),
  };
  return withPool(flags, async (pool, signal) => {
    const sites = sitesOf(pool);
    const locate = async (text: string): Promise<Located> => {
      const remote = parseRemoteTarget(text);
      const { fs } = sites.hold(remote?.destination ?? LOCAL);
      await fs.connect(signal);
      return { fs, path: await fs.resolve(argumentBytes(remote?.path ?? text)) };
    };
    const tell = flags.quiet ? ignore : say;
    const plan = await planSync(await locate(source), await locate(target), options, signal, tell);
    plan.problems.forEach(printError);
    for (const notice of plan.notices) (plan.problems.length > 0 ? say : tell)(notice);
    if (!flags.json && (flags.dryRun || !flags.quiet)) print(plan.steps.map(describeStep));
    if (flags.dryRun && !flags.quiet) say(describePlan(plan));
    if (plan.emptiesTarget && !flags.dryRun) await confirmEmptying(plan, signal);
    const jobs = flags.dryRun
      ? []
      : [await runJob([plan.source.fs, plan.target.fs], syncJob(plan), pool, flags, signal, { plan })];
    if (flags.json) {
      const steps = plan.steps.map(({ action, relative, entry }) => ({
        action,
        path: fromKey(relative).toString(),
        kind: entry.kind,
      }));
      printJson({ ...outcomeOf(jobs, plan.problems, plan.notices), plan: steps });
    }
    return plan.problems.length > 0 ? 1 : statusOf(jobs);
  });
}
