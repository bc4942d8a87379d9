import { fromKey } from '../../base/byte-path';
import { formatSize, plural } from '../../base/format';
import { printable } from '../../base/text';
import type { Reader } from '../file-system';
import type { SyncPlan, SyncStep } from './plan';

const MARKS = { add: '+', update: '~', replace: '-', delete: '-' };

const countOf = ({ steps }: SyncPlan<Reader>, mark: string): number =>
  steps.filter(({ action }) => MARKS[action] === mark).length;

export function describeStep({ action, relative, entry }: SyncStep): string {
  return `${MARKS[action]} ${printable(fromKey(relative))}${entry.kind === 'folder' ? '/' : ''}`;
}

export function describePlan(plan: SyncPlan<Reader>): string {
  if (plan.steps.length === 0) {
    if (plan.changesTopMode) return "only the folder's own mode to change";
    return plan.problems.length > 0 ? 'nothing else to do' : 'nothing to do';
  }
  const sent = plan.steps.filter(
    (step) => !('under' in step || step.onlyAttributesOf) && step.entry.kind === 'file',
  );
  const bytes = sent.reduce((sum, { entry }) => sum + entry.size, 0);
  return `${countOf(plan, '+')} to add, ${countOf(plan, '~')} to update, ${countOf(plan, '-')} to delete; ${formatSize(bytes)} to send`;
}

export function emptyingWarning(plan: SyncPlan<Reader>): string {
  const from = plan.source.fs.describe(plan.source.path);
  const to = plan.target.fs.describe(plan.target.path);
  return `${from} is empty of files, so this deletes ${plural(countOf(plan, '-'), 'item')} from ${to}. Is it a disk that is not mounted?`;
}
