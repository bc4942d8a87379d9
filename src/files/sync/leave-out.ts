// Removes from a plan the steps that the user has deselected.
import { fromKey } from '../../base/byte-path';
import { ancestorsOf } from '../paths';
import type { SyncPlan, SyncStep } from './plan';

/**
 * Returns a test for the steps to drop when these paths are deselected. Those are the steps at or under the
 * paths, and the steps that delete or replace a folder in which something is now kept. Paths are as in
 * `SyncStep.relative`.
 */
export function leftOutBy(
  steps: readonly SyncStep[],
  paths: ReadonlySet<string>,
): (step: SyncStep) => boolean {
  const isUnder = (relative: string, tops: ReadonlySet<string>): boolean =>
    tops.has(relative) || ancestorsOf(relative).some((folder) => tops.has(folder));
  const removals = steps.filter((step) => 'under' in step).filter(({ relative }) => isUnder(relative, paths));
  const occupied = new Set(removals.flatMap(({ relative }) => ancestorsOf(relative)));
  // If any part of a replaced folder is kept, the whole replacement is dropped.
  const unreplaced = new Set(removals.filter(({ action }) => action === 'replace').map(({ under }) => under));
  return (step) =>
    isUnder(step.relative, paths) ||
    isUnder('under' in step ? step.under : step.relative, unreplaced) ||
    ('under' in step && occupied.has(step.relative));
}

/**
 * An exclude pattern for just this path. Backslashes and invalid UTF-8, which a stored pattern cannot hold,
 * become `*`.
 */
const patternFor = (relative: string): string =>
  `/${fromKey(relative)
    .toString()
    .replace(/[*?[]/g, '[$&]')
    .replace(/[\\\ufffd]+/g, '*')}`;

/**
 * The plan without these paths. They are also added as excludes, so that neither a watch nor a later plan
 * brings them back.
 */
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
