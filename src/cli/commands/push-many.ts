// `put` and `sync` with --hosts or --tag.
import { UsageError } from '../../base/errors';
import { printableLines } from '../../base/text';
import type { Sites } from '../../files/sites';
import { FanOut, type HostRun, hasFailed, type Task } from '../../hosts/fan-out';
import { summaryOf } from '../../hosts/gather';
import { Push } from '../../hosts/push-task';
import { argumentBytes } from '../../system/argument-bytes';
import { destinationsOf, limitsOf, runAndReport } from '../support/many-hosts';
import { print, printJsonList, say } from '../support/output';
import { newJob, outcomeOf, sitesOf, type TransferFlags } from '../support/run-job';
import { stepsAsJson } from '../support/sync-outcome';
import { withPool } from '../support/with-pool';

function pathOnEachHost(text: string): Buffer {
  if (text.startsWith(':')) return argumentBytes(text.slice(1));
  throw new UsageError(
    `with --hosts or --tag, the target is a colon and a path, as in :/srv/app, and not "${text}"`,
  );
}

function printRun({ host, stdout, stderr, error }: HostRun, isQuiet: boolean): void {
  const linesOf = (chunks: Buffer[]): string[] =>
    chunks.flatMap((chunk) => printableLines(chunk)).map((line) => `${host}: ${line}`);
  if (!isQuiet) print(linesOf(stdout));
  if (!isQuiet || error) linesOf(stderr).forEach(say);
  if (error) say(`sshdeck: ${host}: ${error}`);
}

function jsonOf({ outcomes }: Push, run: HostRun): object {
  const { plan, job } = outcomes.get(run) ?? {};
  const outcome = outcomeOf(job ? [job] : [], plan?.problems, plan?.notices);
  const errors = outcome.errors.length === 0 && run.error ? [run.error] : outcome.errors;
  return {
    host: run.host,
    ...outcome,
    ok: !hasFailed(run),
    errors,
    ...(plan && { plan: stepsAsJson(plan) }),
  };
}

export function pushToMany(
  target: string,
  flags: TransferFlags & { dryRun?: boolean },
  taskFor: (push: Push, sites: Sites) => Promise<Task>,
): Promise<number> {
  const path = pathOnEachHost(target);
  const limits = limitsOf(flags);
  return withPool(flags, async (pool, signal) => {
    const destinations = destinationsOf(flags, pool.environment);
    // The hosts all share this machine's bandwidth, so extra connections to each would gain nothing.
    const sites = sitesOf(pool, { ...flags, connections: flags.connections ?? '1' });
    const push = new Push({
      sites,
      target: path,
      sudo: flags.sudo,
      newJob: (ends, spec, onNotice) => newJob(ends, spec, pool, flags, { onNotice }),
    });
    const fanOut = new FanOut(pool, destinations, await taskFor(push, sites), limits);
    const { runs } = fanOut;
    const isQuiet = !!flags.json || (!!flags.quiet && !flags.dryRun);
    const printAll = (ended: HostRun[]): void => {
      for (const run of ended) printRun(run, isQuiet);
    };
    await runAndReport(fanOut, { print: printAll, isQuiet: flags.quiet }, signal);
    if (flags.json) await printJsonList(runs, (run) => jsonOf(push, run));
    if (!isQuiet) say(summaryOf(runs));
    signal.throwIfAborted();
    return Number(runs.some(hasFailed));
  });
}
