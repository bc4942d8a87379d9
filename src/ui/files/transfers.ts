// Starting transfers from the two sides, and the questions that they raise.
import { joinPath } from '../../base/byte-path';
import { Cancelled } from '../../base/errors';
import { formatDate, formatSize } from '../../base/format';
import type { AskClash, ClashChoice } from '../../files/copy/clash';
import type { Stats } from '../../files/file-system';
import type { Order } from '../../files/queue-file';
import { Form } from '../dialogs/form';
import { type Choice, Sheet } from '../dialogs/sheet';
import { type DeckServices, Unavailable } from '../pane';
import { dim, type Line, paragraph, styled } from '../widgets/line';
import { chosenOf, placeOf, whileBusy } from './operations';
import type { Side } from './side';

const MAX_PLAN_LINES = 10_000;

export function copyOrder(deck: DeckServices, from: Side, to: Side, move: boolean): Order {
  const [source, target] = [placeOf(deck, from), placeOf(deck, to)];
  const sources = chosenOf(from).map(({ entry }) => joinPath(source.path, entry.name));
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
      preserve: move,
      move,
    },
  };
}

const CLASH_KEYS: [key: string, choice: ClashChoice, label: string][] = [
  ['o', 'overwrite', 'overwrite it'],
  ['s', 'skip', 'skip this file'],
  ['n', 'newer', 'overwrite if newer'],
  ['b', 'keep-both', 'keep both'],
  ['r', 'resume', 'resume: add what is missing'],
];

export function clashQuestion(deck: DeckServices): AskClash {
  return async ({ name, source, existing }, signal) => {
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
    const choices = CLASH_KEYS.flatMap(
      ([key, choice]): Choice<{ choice: ClashChoice; forAll: boolean }>[] => [
        { key, value: { choice, forAll: false } },
        { key: key.toUpperCase(), value: { choice, forAll: true } },
      ],
    );
    const answer = await deck.ask(
      new Sheet('That name is taken', layOut, { choices, escape: 'pause the transfer' }),
      signal,
    );
    if (!answer) throw new Cancelled();
    return answer;
  };
}

/** Asks how, shows the plan, and gives an order only if the user agrees to it. */
export async function syncOrder(deck: DeckServices, from: Side, to: Side): Promise<Order | undefined> {
  const [source, target] = [placeOf(deck, from), placeOf(deck, to)];
  const form = new Form('Sync', {
    verb: 'show the plan',
    intro: [`Make ${target.fs.describe(target.path)} a mirror of ${source.fs.describe(source.path)}.`],
    fields: [
      { name: 'extras', label: 'Extra files', choices: ['keep', 'delete'] },
      { name: 'compare', label: 'Compare by', choices: ['size and time', 'checksum'] },
      { name: 'exclude', label: 'Exclude', example: 'e.g. .git *.log' },
    ],
  });
  const how = await deck.ask(form);
  if (!how) return undefined;
  const { describePlan, describeStep, planSync, syncJob } = await import('../../files/sync');
  const options = {
    delete: how.extras === 'delete',
    checksum: how.compare === 'checksum',
    exclude: how.exclude.split(/\s+/),
  };
  const plan = await whileBusy(deck, 'Comparing', (signal) => planSync(source, target, options, signal));
  if (plan.steps.length + plan.problems.length === 0)
    throw new Unavailable('The two sides are in step already.');
  const layOut = (width: number): Line[] => [
    [styled('bold', describePlan(plan))],
    ...plan.problems
      .slice(0, 20)
      .flatMap(({ message }) => paragraph(`${message}, so nothing is deleted`, width, 'bad')),
    [],
    ...plan.steps
      .slice(0, MAX_PLAN_LINES)
      .map(describeStep)
      .map((text) => [styled(text.startsWith('-') ? 'bad' : undefined, text)]),
    ...(plan.steps.length > MAX_PLAN_LINES ? [[dim(`and ${plan.steps.length - MAX_PLAN_LINES} more`)]] : []),
  ];
  const agreed = await deck.ask(
    new Sheet('The plan', layOut, { width: 100, choices: [{ key: 'y', word: 'sync', value: true }] }),
  );
  return agreed ? { from: source.held.site, to: target.held.site, spec: syncJob(plan) } : undefined;
}
