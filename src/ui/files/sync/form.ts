// Asking how to sync, and making the plan.

import { pathKey } from '../../../base/byte-path';
import type { TransferRequest } from '../../../files/queue-file';
import { siteLabel } from '../../../files/site';
import { planSync, type SyncPlan, syncJob } from '../../../files/sync';
import { outsidePatternWarning } from '../../../files/sync/outside-patterns';
import { type Field, Form } from '../../dialogs/form';
import { Unavailable } from '../../pane';
import { whileBusy } from '../busy';
import { openFolderOf } from '../chosen';
import type { FilesServices } from '../services';
import type { FilesSide } from '../side';
import { confirmPlan } from './plan-dialog';

const FIELDS: Field[] = [
  { name: 'extras', label: 'Extra files', choices: ['keep', 'delete'] },
  { name: 'compare', label: 'Compare by', choices: ['size and time', 'checksum'] },
  { name: 'exclude', label: 'Exclude', example: "e.g. .git *.log 'My Photos'" },
  { name: 'ignored', label: 'Ignored by git', choices: ['copy', 'leave out'] },
];
const AFTERWARDS: Field = { name: 'afterwards', label: 'Afterwards', choices: ['stop', 'watch'] };

/** Splits at spaces, except inside quotes or after a backslash. Other backslashes are part of the pattern. */
export function splitPatterns(text: string): string[] {
  const words = text.match(/(?:'[^']*'|"[^"]*"|\\ |\S)+/g) ?? [];
  return words.map((word) => word.replace(/'([^']*)'|"([^"]*)"|\\( )/g, '$1$2$3'));
}

/** Asks for the options and shows the plan. Resolves to a request only if the user accepts the plan. */
export async function syncRequest(
  deck: FilesServices,
  from: FilesSide,
  to: FilesSide,
): Promise<{ request: TransferRequest; plan: SyncPlan } | undefined> {
  const source = openFolderOf(deck, from);
  const target = openFolderOf(deck, to);
  const folders = [source, target]
    .map(({ held, path }) => `${siteLabel(held.site)}:${pathKey(path)}`)
    .join('\0');
  const earlier = deck.history.answersFor(folders);
  const form = new Form('Sync', {
    verb: 'show the plan',
    intro: [`Make ${target.fs.describe(target.path)} a mirror of ${source.fs.describe(source.path)}.`],
    fields: [...FIELDS, ...(source.fs.isRemote ? [] : [AFTERWARDS])].map((field) => ({
      ...field,
      value: earlier[field.name],
    })),
  });
  const how = await deck.ask(form);
  if (!how) return undefined;
  deck.history.rememberAnswers(folders, how);
  const options = {
    delete: how.extras === 'delete',
    checksum: how.compare === 'checksum',
    exclude: splitPatterns(how.exclude ?? ''),
    gitignore: how.ignored === 'leave out',
    watch: how.afterwards === 'watch',
  };
  const whole = await whileBusy(deck, 'Comparing', async (signal) => {
    const plan = await planSync(source, target, options, signal);
    const warning = await outsidePatternWarning(source, options.exclude);
    return warning ? { ...plan, notices: [warning, ...plan.notices] } : plan;
  });
  if (whole.steps.length + whole.problems.length === 0 && !whole.changesTopMode && !options.watch)
    throw new Unavailable('The two sides are in step already.');
  const plan = await confirmPlan(deck, whole, target.held.site);
  return plan && { request: { from: source.held.site, to: target.held.site, spec: syncJob(plan) }, plan };
}
