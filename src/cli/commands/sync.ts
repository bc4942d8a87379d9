import { fromKey } from '../../base/byte-path';
import { UsageError } from '../../base/errors';
import type { Located } from '../../files/copy/compare';
import { Sites } from '../../files/sites';
import { describePlan, describeStep, planSync, type SyncOptions, syncJob } from '../../files/sync';
import { parseRemoteTarget } from '../../ssh/destination';
import { argumentBytes } from '../support/argument-bytes';
import { complain, print, printJson, say } from '../support/output';
import { limitOf, outcomeOf, runJob, statusOf, type TransferFlags } from '../support/run-job';
import { withPool } from '../support/with-pool';

interface SyncFlags extends TransferFlags, SyncOptions {
  dryRun?: boolean;
}

export function sync(source: string, target: string, flags: SyncFlags): Promise<number> {
  if (source === '' || target === '') throw new UsageError('a path is empty');
  limitOf(flags);
  return withPool(flags, async (pool, signal) => {
    const sites = new Sites(pool);
    const locate = async (text: string): Promise<Located> => {
      const remote = parseRemoteTarget(text);
      const { fs } = sites.hold(remote?.destination);
      await fs.connect(signal);
      return { fs, path: await fs.resolve(argumentBytes(remote?.path ?? text)) };
    };
    const plan = await planSync(await locate(source), await locate(target), flags, signal);
    plan.problems.forEach(complain);
    if (flags.delete && plan.problems.length > 0)
      say('nothing is deleted, because a folder could not be listed');
    if (!flags.json && (flags.dryRun || !flags.quiet)) print(plan.steps.map(describeStep));
    if (flags.dryRun && !flags.quiet) say(describePlan(plan));
    const jobs = flags.dryRun
      ? []
      : [await runJob([plan.source.fs, plan.target.fs], syncJob(plan), pool, flags, signal)];
    if (flags.json) {
      const steps = plan.steps.map(({ action, relative, entry }) => ({
        action,
        path: fromKey(relative).toString(),
        kind: entry.kind,
      }));
      printJson({ ...outcomeOf(jobs, plan.problems), plan: steps });
    }
    return plan.problems.length > 0 ? 1 : statusOf(jobs);
  });
}
