import { childOf } from '../../../files/file-system';
import type { Site } from '../../../files/site';
import {
  describePlan,
  describeStep,
  emptyingWarning,
  leaveOut,
  leftOutBy,
  type SyncPlan,
} from '../../../files/sync';
import type { SyncStep } from '../../../files/sync/plan';
import type { NoTrash } from '../../../files/trash/locate';
import { Dialog, stepOf } from '../../dialogs/dialog';
import { KeyGuard } from '../../dialogs/key-guard';
import { confirmation } from '../../dialogs/sheet';
import type { DialogBody } from '../../model';
import type { InputEvent } from '../../screen/events';
import { Cursor, visibleRows } from '../../widgets/cursor';
import { dim, filling, type Hint, type Row, styled } from '../../widgets/line';
import type { Style } from '../../widgets/theme';
import { paragraph } from '../../widgets/wrapping';
import { showDiff } from '../diff/show';
import { findPlaceForOldVersions, onlyAdds } from '../old-versions';
import type { FilesServices } from '../services';

const STYLES: Record<SyncStep['action'], Style | undefined> = {
  add: 'good',
  update: undefined,
  replace: 'bad',
  delete: 'bad',
};

/** Lists a sync's steps. The user can see the diff of each, or leave it out. */
class PlanDialog extends Dialog<SyncPlan> {
  private readonly cursor = new Cursor(() => this.whole.steps.length);
  private readonly leftOut = new Set<string>();
  private isLeftOut: (step: SyncStep) => boolean = () => false;
  private chosen: SyncPlan;
  private summary: string;

  constructor(
    private readonly deck: FilesServices,
    private readonly whole: SyncPlan,
    private readonly whyFinal: NoTrash | undefined,
  ) {
    super('The plan', 100);
    this.chosen = whole;
    this.summary = describePlan(whole);
    this.guard = new KeyGuard(['y', 'd', 'x', 'space', 'q', 'j', 'k', 'g', 'G']);
  }

  override get keys(): Hint[] {
    const { current } = this;
    const forStep: Hint[] = current
      ? [
          ['d', 'diff'],
          ['x', this.leftOut.has(current.relative) ? 'put back' : 'leave out'],
        ]
      : [];
    return [['y', 'sync'], ...forStep, ['esc', 'cancel']];
  }

  override get body(): DialogBody {
    const { cursor, head } = this;
    const indexes = visibleRows(cursor.model, this.room.height - head.length);
    const [first = 0] = indexes;
    const rows = indexes.map((index) => this.rowOf(this.whole.steps[index] as SyncStep));
    return { head, rows, first, current: cursor.index - first };
  }

  override handle(event: InputEvent): void {
    const { cursor, current } = this;
    const key = event.type === 'key' ? event.name : '';
    const height = this.room.height - this.head.length;
    if (key === 'y') this.close(this.chosen);
    else if (key === 'q') this.close();
    else if (key === 'x' && current) this.toggle(current);
    else if ((key === 'd' || key === 'enter') && current) this.deck.attempt(() => this.showDiff(current));
    else cursor.index += stepOf(event, height, true) ?? 0;
    cursor.scrollIntoView(height);
  }

  private get current(): SyncStep | undefined {
    return this.whole.steps[this.cursor.index];
  }

  private get head(): Row[] {
    const { source, target, problems, notices, steps } = this.whole;
    const { width, height } = this.room;
    const count = steps.length - this.chosen.steps.length;
    const remarks = [
      ...(this.whyFinal ? paragraph(`It cannot be undone, since ${this.whyFinal}.`, width, 'warn') : []),
      ...problems.slice(0, 20).flatMap(({ message }) => paragraph(message, width, 'bad')),
      ...notices.flatMap((notice) => paragraph(notice, width, 'warn')),
    ];
    const most = Math.max(1, height - 4 - Math.min(steps.length, height >> 1));
    return [
      ...paragraph(
        `${source.fs.describe(source.path)} → ${target.fs.describe(target.path)}`,
        width,
        'dim',
      ).slice(0, 2),
      [styled('bold', this.summary), styled('warn', count > 0 ? `; ${count} left out` : '')],
      ...remarks.slice(0, most),
      [dim(remarks.length > most ? `and ${remarks.length - most} more lines` : '')],
    ];
  }

  private rowOf(step: SyncStep): Row {
    if (this.isLeftOut(step)) return [' ', filling([dim(describeStep(step))], 'middle'), dim(' left out ')];
    const isNewer = 'isTargetNewer' in step && step.isTargetNewer;
    const name = filling([styled(STYLES[step.action], describeStep(step))], 'middle');
    return [' ', name, styled('warn', isNewer ? ' the target is newer ' : '')];
  }

  private toggle({ relative }: SyncStep): void {
    if (this.leftOut.has(relative)) this.leftOut.delete(relative);
    else this.leftOut.add(relative);
    this.isLeftOut = leftOutBy(this.whole.steps, this.leftOut);
    this.chosen = leaveOut(this.whole, this.leftOut);
    this.summary = describePlan(this.chosen);
  }

  private showDiff({ action, relative }: SyncStep): Promise<void> {
    const { source, target } = this.whole;
    const before = action === 'add' ? undefined : childOf(target, relative);
    const after = action === 'add' || action === 'update' ? childOf(source, relative) : undefined;
    return showDiff(this.deck, before, after);
  }
}

/** Resolves to the plan without the steps that the user left out, or to undefined if they cancel. */
export async function confirmPlan(
  deck: FilesServices,
  whole: SyncPlan,
  site: Site,
  signal?: AbortSignal,
): Promise<SyncPlan | undefined> {
  const backups = onlyAdds(whole)
    ? undefined
    : await findPlaceForOldVersions(deck, site, whole.target, whole);
  const dialog = new PlanDialog(deck, whole, typeof backups === 'string' ? backups : undefined);
  const plan = await deck.askIn('files', dialog, signal);
  if (!plan?.emptiesTarget) return plan;
  const warning = confirmation('The source is empty', [emptyingWarning(plan)], 'delete');
  return (await deck.askIn('files', warning, signal)) ? plan : undefined;
}
