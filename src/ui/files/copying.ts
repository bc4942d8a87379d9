// Builds the transfer requests for copies and moves, and asks what to do when a target name is taken.

import { isPlainName, joinPath, nameOf, parentOf } from '../../base/byte-path';
import { Cancelled, Failure } from '../../base/errors';
import { formatDate, formatSize } from '../../base/format';
import { printable } from '../../base/text';
import { type AskClash, type Clash, type ClashChoice, numberedNames } from '../../files/decide/clash';
import type { Stats } from '../../files/file-system';
import { lookUp } from '../../files/look/look';
import type { TransferRequest } from '../../files/queue-file';
import { prompt } from '../dialogs/form';
import { type Choice, Sheet } from '../dialogs/sheet';
import { dim, type StyledText, styled } from '../widgets/line';
import { paragraph } from '../widgets/wrapping';
import { currentPathOf, openFolderOf, outermostOf } from './chosen';
import { showDiff } from './diff/show';
import type { FilesServices } from './services';
import type { FilesSide } from './side';

const AS_LISTED = { recursive: true, listed: true, preserve: true };

export function copyRequest(
  deck: FilesServices,
  from: FilesSide,
  to: FilesSide,
  move: boolean,
): TransferRequest {
  const source = openFolderOf(deck, from);
  const target = openFolderOf(deck, to);
  const entries = outermostOf(from).map(({ entry }) => entry);
  const sources = entries.map(({ name }) => joinPath(source.path, name));
  const bytesTotal = entries.reduce((sum, { kind, size }) => sum + (kind === 'file' ? size : 0), 0);
  from.marks.clear();
  return {
    from: source.held.site,
    to: target.held.site,
    spec: { ...AS_LISTED, sources, target: target.path, placing: 'inside', keepsOldModes: !move, move },
    reached: entries.every(({ kind }) => kind === 'file') ? { bytesDone: 0, bytesTotal } : undefined,
  };
}

/** Asks for a name, and builds the request to copy the current entry within its own folder. */
export async function duplicateRequest(
  deck: FilesServices,
  side: FilesSide,
): Promise<TransferRequest | undefined> {
  const { fs, held } = openFolderOf(deck, side);
  const path = currentPathOf(deck, side);
  const pathFor = (name: string): Buffer => joinPath(parentOf(path), name);
  const check = async (name: string): Promise<void> => {
    if (!isPlainName(name)) throw new Failure('A name cannot be empty, or have a / in it.');
    if (await lookUp(fs, pathFor(name))) throw new Failure('That name is taken.');
  };
  const [suggested = path] = numberedNames(fs.paths, path);
  const field = { label: 'Name', value: nameOf(suggested).toString() };
  const answer = await deck.ask(prompt(`Copy ${printable(nameOf(path))} as`, field, check));
  if (!answer) return undefined;
  const spec = { ...AS_LISTED, sources: [path], target: pathFor(answer.text), placing: 'as' as const };
  return { from: held.site, to: held.site, spec };
}

const CLASH_KEYS: [key: string, choice: ClashChoice, label: string][] = [
  ['o', 'overwrite', 'overwrite it'],
  ['s', 'skip', 'skip this file'],
  ['n', 'newer', 'overwrite if newer'],
  ['b', 'keep-both', 'keep both'],
  ['r', 'resume', 'resume: add what is missing'],
];

const factsOf = (label: string, { size, mtime }: Stats): StyledText => [
  dim(label),
  formatSize(size).padStart(8),
  `   ${formatDate(mtime)}`,
];

/** `isKept` says whether a file that is overwritten goes to the trash. */
export async function askClash(
  deck: FilesServices,
  clash: Clash,
  isKept: boolean,
  signal: AbortSignal,
): ReturnType<AskClash> {
  const { name, source, existing, from, to } = clash;
  const layOut = (width: number): StyledText[] => [
    ...paragraph(name, width, 'bold'),
    factsOf('there now', existing),
    factsOf('incoming ', source),
    [],
    ...CLASH_KEYS.map(([key, , label]) => [
      styled('title', key),
      `  ${label.padEnd(30)}`,
      styled('title', key.toUpperCase()),
      dim('  for all'),
    ]),
    [],
    [
      isKept
        ? dim('What is overwritten goes to the trash.')
        : styled('warn', 'Overwriting here cannot be undone.'),
    ],
  ];
  const choices = CLASH_KEYS.flatMap(([key, choice]): Choice<{ choice: ClashChoice; forAll: boolean }>[] => [
    { key, value: { choice, forAll: false } },
    { key: key.toUpperCase(), value: { choice, forAll: true } },
  ]);
  const diff = { key: 'd', word: 'diff', run: () => deck.attempt(() => showDiff(deck, to, from)) };
  const options = { choices, extras: [diff], escape: 'pause the transfer', isGuarded: true };
  const answer = await deck.askIn('files', new Sheet('That name is taken', layOut, options), signal);
  if (!answer) throw new Cancelled();
  return answer;
}
