// A put or a sync to several hosts.

import { Failure } from '../../base/errors';
import { plural } from '../../base/format';
import { printable } from '../../base/text';
import type { Located, Reader } from '../../files/file-system';
import { completePath } from '../../files/glob';
import { Job } from '../../files/job';
import { ResumeStore } from '../../files/resume/store';
import { Sites } from '../../files/sites';
import {
  describePlan,
  describeStep,
  emptyingWarning,
  type SyncOptions,
  type SyncPlan,
} from '../../files/sync';
import { hasFailed, type Task } from '../../hosts/fan-out';
import { summaryOf } from '../../hosts/gather';
import { Push } from '../../hosts/push-task';
import { type Destination, formatDestination } from '../../ssh/destination';
import { Form } from '../dialogs/form';
import { Sheet } from '../dialogs/sheet';
import { splitPatterns } from '../files/sync/form';
import { type StyledText, styled } from '../widgets/line';
import { paragraph } from '../widgets/wrapping';
import { describeRuns, nameHosts, runWithResults } from './results';
import type { HostsServices } from './services';

const WAYS = ['put', 'sync', 'sync, and delete extra files'] as const;
const IS_FINAL = 'Files there are replaced without a question, and that cannot be undone.';

interface Sending {
  destinations: Destination[];
  task: Task;
}

function totalsOf(host: string, plan: SyncPlan<Reader>): StyledText[] {
  const deletions = plan.steps.filter(({ action }) => action === 'delete' || action === 'replace');
  return [
    [styled('bold', `${printable(host)}: `), describePlan(plan)],
    ...deletions.map((step) => [styled('bad', describeStep(step))]),
  ];
}

/**
 * Shows each host's plan for approval. Only hosts whose plans were shown are synced, and a host fails if its
 * plan has gained steps since.
 */
async function agreeOnSync(
  deck: HostsServices,
  all: Destination[],
  push: Push,
  source: Located,
  options: SyncOptions,
): Promise<Sending | undefined> {
  const runs = await runWithResults(deck, all, push.preview(source, options), { title: 'Comparing' });
  const plans = new Map(
    runs.flatMap((run) => {
      const plan = hasFailed(run) ? undefined : push.outcomes.get(run)?.plan;
      return plan ? [[run.host, plan] as const] : [];
    }),
  );
  const emptying = [...plans.values()].find(({ emptiesTarget }) => emptiesTarget);
  const layOut = (width: number): StyledText[] => [
    ...paragraph(emptying ? emptyingWarning(emptying) : 'It cannot be undone.', width, 'warn'),
    // Long plans are truncated further down, but their totals and deletions are always shown in full.
    ...[...plans].flatMap(([host, plan]) => totalsOf(host, plan)),
    [],
    ...describeRuns(runs, width),
  ];
  const choices =
    plans.size > 0 ? [{ key: 'y', word: `sync ${plural(plans.size, 'host')}`, value: true }] : [];
  if (!(await deck.ask(new Sheet('The plans', layOut, { choices, width: 160, isGuarded: true }))))
    return undefined;
  const task = push.sync(source, options, ({ steps }, { run }) => {
    const shown = new Set(plans.get(run.host)?.steps.map(describeStep));
    if (steps.some((step) => !shown.has(describeStep(step))))
      throw new Failure('files have changed since the plan was shown, so nothing was done');
  });
  return { destinations: all.filter((destination) => plans.has(formatDestination(destination))), task };
}

export async function sendFiles(deck: HostsServices, all: Destination[]): Promise<void> {
  const sites = new Sites(deck.pool, deck.preferences, { connections: 1 });
  const { local } = sites;
  const form = new Form<'from' | 'to' | 'way' | 'exclude'>(`Send to ${plural(all.length, 'host')}`, {
    intro: [nameHosts(all), IS_FINAL],
    fields: [
      { name: 'from', label: 'From here', complete: (text) => completePath(local, text, undefined) },
      { name: 'to', label: 'To there', example: 'e.g. /srv/app, or ~ for each home' },
      { name: 'way', label: 'How', choices: WAYS },
      { name: 'exclude', label: 'Exclude', example: 'e.g. .git *.log' },
    ],
    async submit({ from, to }) {
      if (from === '' || to === '') throw new Failure('Give both paths.');
      if (/^[^/]*:/.test(to)) throw new Failure('Give only the path there, with no host and no colon.');
      await local.stat(await local.resolve(from));
    },
  });
  const { from, to, way, exclude: patterns = '' } = (await deck.ask(form)) ?? {};
  if (from === undefined || to === undefined) return;
  const store = new ResumeStore(deck.environment.paths.state);
  const push = new Push({
    sites,
    target: Buffer.from(to),
    newJob: (ends, spec, onNotice) => new Job(...ends, spec, { store, onNotice }),
  });
  const path = await local.resolve(from);
  const exclude = splitPatterns(patterns);
  const spec = { sources: [path], exclude, recursive: true, clash: 'overwrite' as const };
  const sending =
    way === 'put'
      ? { destinations: all, task: push.put(() => ({ from: local, spec })) }
      : await agreeOnSync(deck, all, push, { fs: local, path }, { exclude, delete: way === WAYS[2] });
  if (!sending) return;
  const runs = await runWithResults(deck, sending.destinations, sending.task, {
    title: `${from} → ${to}`,
    ifStopped: 'To send the same again goes on from where it stopped.',
  });
  deck.messages.say(`${summaryOf(runs)}.`);
}
