import { pathKey } from '../../base/byte-path';
import { childOf, type FileSystem } from '../file-system';
import type { JobSpec } from '../job';
import { planSync, type SyncPlan } from './plan';

export { describePlan, describeStep, emptyingWarning } from './describe';
export { planSync, type SyncOptions, type SyncPlan } from './plan';

/** The job that carries a plan out. */
export function syncJob({ source, target, options }: SyncPlan): JobSpec {
  return {
    sources: [source.path],
    target: target.path,
    placing: 'as',
    recursive: true,
    preserve: true,
    clash: 'overwrite',
    sync: options,
  };
}

/** A stored sync is planned again, since either folder may have changed. */
export async function replan(
  source: FileSystem,
  target: FileSystem,
  spec: JobSpec,
  signal: AbortSignal,
): Promise<SyncPlan> {
  await Promise.all([source.connect(signal), target.connect(signal)]);
  const [from = spec.target] = spec.sources;
  const to = { fs: target, path: spec.target };
  const removable = new Set(
    [...(spec.removeFirst ?? []), ...(spec.removeAfter ?? [])].map(({ path }) => pathKey(path)),
  );
  const plan = await planSync(
    { fs: source, path: from },
    to,
    spec.sync ?? { delete: removable.size > 0 },
    signal,
  );
  if (spec.sync) return plan;
  // The first release stored the steps, and not the excludes. So nothing is done that those steps did not do.
  const copied = new Set(spec.only);
  const steps = plan.steps.filter((step) =>
    'under' in step ? removable.has(pathKey(childOf(to, step.relative).path)) : copied.has(step.relative),
  );
  const emptiesTarget = plan.emptiesTarget && steps.some((step) => 'under' in step);
  return { ...plan, steps, emptiesTarget, retimed: [], partials: new Map() };
}
