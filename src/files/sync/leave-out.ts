// Taking lines out of a plan.
import { fromKey } from '../../base/byte-path';
import { ancestorsOf } from '../paths';
import type { SyncPlan, SyncStep } from './plan';

/**
 * Tells which steps go with those paths: all that is under them, and whatever needs a folder gone that now keeps
 * something. Paths are as in `SyncStep.relative`.
 */
export function leftOutBy(
  steps: readonly SyncStep[],
  paths: ReadonlySet<string>,
): (step: SyncStep) => boolean {
  const isUnder = (relative: string, tops: ReadonlySet<string>): boolean =>
    tops.has(relative) || ancestorsOf(relative).some((folder) => tops.has(folder));
  const removals = steps.filter((step) => 'under' in step).filter(({ relative }) => isUnder(relative, paths));
  const occupied = new Set(removals.flatMap(({ relative }) => ancestorsOf(relative)));
  // A thing is replaced whole or not at all.
  const unreplaced = new Set(removals.filter(({ action }) => action === 'replace').map(({ under }) => under));
  return (step) =>
    isUnder(step.relative, paths) ||
    isUnder('under' in step ? step.under : step.relative, unreplaced) ||
    ('under' in step && occupied.has(step.relative));
}

/** An exclude for just that path. Bytes that a stored pattern cannot hold become wildcards. */
const patternFor = (relative: string): string =>
  `/${fromKey(relative)
    .toString()
    .replace(/[*?[]/g, '[$&]')
    .replace(/[\\\ufffd]+/g, '*')}`;

/** They also become excludes, so that neither a watch nor a new plan after a pause brings them back. */
export function leaveOut(plan: SyncPlan, paths: ReadonlySet<string>): SyncPlan {
  if (paths.size === 0) return plan;
  const isLeftOut = leftOutBy(plan.steps, paths);
  const steps = plan.steps.filter((step) => !isLeftOut(step));
  return {
    ...plan,
    steps,
    options: { ...plan.options, exclude: [...(plan.options.exclude ?? []), ...[...paths].map(patternFor)] },
    emptiesTarget: plan.emptiesTarget && steps.some((step) => 'under' in step),
  };
}
