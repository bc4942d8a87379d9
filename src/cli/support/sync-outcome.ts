import { fromKey } from '../../base/byte-path';
import type { Reader } from '../../files/file-system';
import type { Job } from '../../files/job';
import type { SyncPlan } from '../../files/sync';
import { printJson } from './output';
import { outcomeOf } from './run-job';

/** A sync's `--json`. A watch prints one for each run, so each has a line of its own. */
export function printOutcome(plan: SyncPlan<Reader>, jobs: Job[]): void {
  const steps = plan.steps.map((step) => ({
    action: step.action,
    path: fromKey(step.relative).toString(),
    kind: step.entry.kind,
    ...('isTargetNewer' in step && step.isTargetNewer ? { targetNewer: true } : {}),
  }));
  printJson({ ...outcomeOf(jobs, plan.problems, plan.notices), plan: steps }, plan.options.watch ? 0 : 2);
}
