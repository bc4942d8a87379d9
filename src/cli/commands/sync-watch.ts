// What `sync --watch` prints, and how it runs each of its syncs.
import { ignore } from '../../base/errors';
import { plural } from '../../base/format';
import { widthOf } from '../../base/width';
import type { FileError, Located } from '../../files/file-system';
import type { Job } from '../../files/job';
import { describeStep, type SyncOptions, type SyncPlan, syncJob } from '../../files/sync';
import { Watch } from '../../files/watch/watch';
import type { Pool } from '../../ssh/pool';
import { print, printError, printJson, say } from '../support/output';
import { newJob, outcomeOf, planning, showingProgress, type TransferFlags } from '../support/run-job';
import { printOutcome } from '../support/sync-outcome';

const MAX_NAMED_STEPS = 5;
const VERBS = { add: 'added', update: 'updated', replace: 'deleted', delete: 'deleted' };

/** Lists the steps by name if they are few and fit the width, and otherwise counts them by kind. */
function describeSteps({ steps }: SyncPlan, columns: number): string {
  if (steps.length <= MAX_NAMED_STEPS) {
    const names = steps.map(describeStep).join(', ');
    if (steps.length === 1 || widthOf(names) <= columns) return names;
  }
  return [...new Set(Object.values(VERBS))]
    .flatMap((verb) => {
      const count = steps.filter(({ action }) => VERBS[action] === verb).length;
      return count > 0 ? plural(count, verb, verb) : [];
    })
    .join(', ');
}

/** On a terminal, prints one line with the time. Otherwise prints a line for each step, as any sync does. */
function printRun(plan: SyncPlan, job: Job): void {
  const hasFailed = job.failures.length > 0;
  if (!process.stdout.isTTY) {
    if (!hasFailed) print(plan.steps.map(describeStep));
    return;
  }
  const time = `${new Date().toTimeString().slice(0, 8)}  `;
  const columns = (process.stdout.columns || 80) - time.length;
  if (!hasFailed && plan.steps.length > 0) print([time + describeSteps(plan, columns)]);
  // A run that changed nothing and only failed again gets no line, since each failure is reported once.
  else if (hasFailed && job.progress.filesCopied + job.progress.filesDeleted > 0) print([time + job.summary]);
}

export function newWatch(
  [source, target]: [Located, Located],
  options: SyncOptions,
  pool: Pool,
  flags: TransferFlags,
  signal: AbortSignal,
): Watch {
  const tell = flags.quiet ? ignore : say;
  const printed = new WeakSet<FileError>();
  const printWithoutRun = (problems: FileError[], notices: string[]): void =>
    flags.json ? printJson({ ...outcomeOf([], problems, notices), plan: [] }, 0) : undefined;
  return new Watch(source, target, options, signal, {
    planning,
    newJob: (plan) => newJob([source.fs, target.fs], syncJob(plan), pool, flags),
    async run(job, plan, signal) {
      await showingProgress(job.progress, job.run(signal, plan), flags.quiet);
      plan.notices.forEach(tell);
      if (flags.json && plan.steps.length > 0) {
        printOutcome(plan, [job]);
        for (const error of [...plan.problems, ...job.failures]) printed.add(error);
      } else if (!flags.quiet) printRun(plan, job);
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
