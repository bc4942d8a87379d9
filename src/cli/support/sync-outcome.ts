import { fromKey } from '../../base/byte-path';
import type { Reader } from '../../files/file-system';
import type { Job } from '../../files/job';
import type { SyncPlan } from '../../files/sync';
import { printJson } from './output';
import { outcomeOf } from './run-job';

export const stepsAsJson = ({ steps }: SyncPlan<Reader>): object[] =>
  steps.map((step) => ({
    action: step.action,
    path: fromKey(step.relative).toString(),
    kind: step.entry.kind,
    ...('isTargetNewer' in step && step.isTargetNewer ? { targetNewer: true } : {}),
  }));

/** Prints a sync's `--json`. A watch prints one object for each run, each on a single line. */
export function printOutcome(plan: SyncPlan<Reader>, jobs: Job[]): void {
  const outcome = outcomeOf(jobs, plan.problems, plan.notices);
  printJson({ ...outcome, plan: stepsAsJson(plan) }, plan.options.watch ? 0 : 2);
}
