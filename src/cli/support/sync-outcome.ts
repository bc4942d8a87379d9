import { fromKey } from '../../base/byte-path';
import type { Job } from '../../files/job';
import type { SyncPlan } from '../../files/sync';
import { printJson } from './output';
import { outcomeOf } from './run-job';

/** A sync's `--json`. A watch prints one for each run, so each has a line of its own. */
export function printOutcome(plan: SyncPlan, jobs: Job[]): void {
  const steps = plan.steps.map(({ action, relative, entry }) => ({
    action,
    path: fromKey(relative).toString(),
    kind: entry.kind,
  }));
  printJson({ ...outcomeOf(jobs, plan.problems, plan.notices), plan: steps }, plan.options.watch ? 0 : 2);
}
