// Starting transfers from the two sides, and the questions that they raise.
import { joinPath } from '../../base/byte-path';
import { Cancelled } from '../../base/errors';
import { formatDate, formatSize } from '../../base/format';
import type { AskClash, Clash, ClashChoice } from '../../files/decide/clash';
import type { Stats } from '../../files/file-system';
import type { TransferRequest } from '../../files/queue-file';
import {
  describePlan,
  describeStep,
  emptyingWarning,
  planSync,
  type SyncPlan,
  syncJob,
} from '../../files/sync';
import { Form } from '../dialogs/form';
import { type Choice, confirmation, Sheet } from '../dialogs/sheet';
import { type DeckServices, Unavailable } from '../pane';
import { dim, type Line, paragraph, styled } from '../widgets/line';
import { whileBusy } from './busy';
import { outermostOf, placeOf } from './chosen';
import type { Side } from './side';

const MAX_PLAN_LINES = 10_000;

export function copyRequest(deck: DeckServices, from: Side, to: Side, move: boolean): TransferRequest {
  const [source, target] = [placeOf(deck, from), placeOf(deck, to)];
  const entries = outermostOf(from).map(({ entry }) => entry);
  const sources = entries.map(({ name }) => joinPath(source.path, name));
  const bytesTotal = entries.reduce((sum, { kind, size }) => sum + (kind === 'file' ? size : 0), 0);
  from.marks.clear();
  return {
    from: source.held.site,
    to: target.held.site,
    spec: {
      sources,
      target: target.path,
      placing: 'inside',
      recursive: true,
      listed: true,
      preserve: true,
      keepsOldModes: !move,
      move,
    },
    reached: entries.every(({ kind }) => kind === 'file') ? { bytesDone: 0, bytesTotal } : undefined,
  };
}

const CLASH_KEYS: [key: string, choice: ClashChoice, label: string][] = [
  ['o', 'overwrite', 'overwrite it'],
  ['s', 'skip', 'skip this file'],
  ['n', 'newer', 'overwrite if newer'],
  ['b', 'keep-both', 'keep both'],
  ['r', 'resume', 'resume: add what is missing'],
];

export async function askClash(
  deck: DeckServices,
  { name, source, existing }: Clash,
  signal: AbortSignal,
): ReturnType<AskClash> {
  const facts = (label: string, { size, mtime }: Stats): Line => [
    dim(label),
    formatSize(size).padStart(8),
    `   ${formatDate(mtime)}`,
  ];
  const layOut = (width: number): Line[] => [
    ...paragraph(name, width, 'bold'),
    facts('there now', existing),
    facts('incoming ', source),
    [],
    ...CLASH_KEYS.map(([key, , label]) => [
      styled('title', key),
      `  ${label.padEnd(30)}`,
      styled('title', key.toUpperCase()),
      dim('  for all'),
    ]),
  ];
  const choices = CLASH_KEYS.flatMap(([key, choice]): Choice<{ choice: ClashChoice; forAll: boolean }>[] => [
    { key, value: { choice, forAll: false } },
    { key: key.toUpperCase(), value: { choice, forAll: true } },
  ]);
  const answer = await deck.askIn(
    'files',
    new Sheet('That name is taken', layOut, { choices, escape: 'pause the transfer', isGuarded: true }),
    signal,
  );
  if (!answer) throw new Cancelled();
  return answer;
}

/** Asks how, shows the plan, and gives an order only if the user agrees to it. */
export async function syncRequest(
  deck: DeckServices,
  from: Side,
  to: Side,
): Promise<{ request: TransferRequest; plan: SyncPlan } | undefined> {
  const [source, target] = [placeOf(deck, from), placeOf(deck, to)];
  const form = new Form('Sync', {
    verb: 'show the plan',
    intro: [`Make ${target.fs.describe(target.path)} a mirror of ${source.fs.describe(source.path)}.`],
    fields: [
      { name: 'extras', label: 'Extra files', choices: ['keep', 'delete'] },
      { name: 'compare', label: 'Compare by', choices: ['size and time', 'checksum'] },
      { name: 'exclude', label: 'Exclude', example: 'e.g. .git *.log' },
      { name: 'ignored', label: 'Ignored by git', choices: ['copy', 'leave out'] },
      ...(source.fs.isRemote
        ? []
        : [{ name: 'afterwards', label: 'Afterwards', choices: ['stop', 'watch'] } as const]),
    ],
  });
  const how = await deck.ask(form);
  if (!how) return undefined;
  const options = {
    delete: how.extras === 'delete',
    checksum: how.compare === 'checksum',
    exclude: how.exclude.split(/\s+/),
    gitignore: how.ignored === 'leave out',
    watch: how.afterwards === 'watch',
  };
  const plan = await whileBusy(deck, 'Comparing', (signal) => planSync(source, target, options, signal));
  if (plan.steps.length + plan.problems.length === 0 && !plan.changesTopMode && !options.watch)
    throw new Unavailable('The two sides are in step already.');
  const request = { from: source.held.site, to: target.held.site, spec: syncJob(plan) };
  return (await confirmPlan(deck, plan)) ? { request, plan } : undefined;
}

export async function confirmPlan(
  deck: DeckServices,
  plan: SyncPlan,
  signal?: AbortSignal,
): Promise<boolean> {
  const [from, to] = [plan.source, plan.target].map(({ fs, path }) => fs.describe(path));
  const layOut = (width: number): Line[] => [
    ...paragraph(`${from} → ${to}`, width, 'dim'),
    [styled('bold', describePlan(plan))],
    ...plan.problems.slice(0, 20).flatMap(({ message }) => paragraph(message, width, 'bad')),
    ...plan.notices.flatMap((notice) => paragraph(notice, width, 'warn')),
    [],
    ...plan.steps
      .slice(0, MAX_PLAN_LINES)
      .map(describeStep)
      .map((text) => [styled(text.startsWith('-') ? 'bad' : undefined, text)]),
    ...(plan.steps.length > MAX_PLAN_LINES ? [[dim(`and ${plan.steps.length - MAX_PLAN_LINES} more`)]] : []),
  ];
  const choices = [{ key: 'y', word: 'sync', value: true }];
  if (
    !(await deck.askIn(
      'files',
      new Sheet('The plan', layOut, { width: 100, choices, isGuarded: true }),
      signal,
    ))
  )
    return false;
  if (!plan.emptiesTarget) return true;
  return (
    (await deck.askIn(
      'files',
      confirmation('The source is empty', [emptyingWarning(plan)], 'delete'),
      signal,
    )) ?? false
  );
}
