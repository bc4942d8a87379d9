import { abortable } from '../../../base/async';
import { joinPath } from '../../../base/byte-path';
import { formatSize } from '../../../base/format';
import type { Located, Reader } from '../../../files/file-system';
import { chunksOf } from '../../../files/reading/chunks';
import { sourceOf } from '../../../files/reading/source';
import { Sheet } from '../../dialogs/sheet';
import { need } from '../../pane';
import { type StyledText, styled } from '../../widgets/line';
import { wrapLine } from '../../widgets/wrapping';
import { whileBusy } from '../busy';
import { currentOf, openFolderOf } from '../chosen';
import type { ListedEntry } from '../listing';
import type { FilesServices } from '../services';
import type { FilesSide } from '../side';

const MAX_BYTES = 4_000_000;

type End = Located<Reader> | undefined;

/** Resolves to a file's bytes, or to a message that says why it cannot be compared. */
async function contentOf(end: End, signal: AbortSignal): Promise<Buffer | string> {
  if (!end) return Buffer.alloc(0);
  const source = sourceOf(end);
  const name = end.fs.describe(end.path);
  const tooLarge = `${name} is larger than ${formatSize(MAX_BYTES)}, the most for a diff.`;
  const { kind, size } = await source.stat();
  if (kind !== 'file') return `${name} is not a regular file.`;
  if (size > MAX_BYTES) return tooLarge;
  return source.use(async (file) => {
    const chunks: Buffer[] = [];
    let length = 0;
    for await (const chunk of chunksOf(file, signal)) {
      chunks.push(chunk);
      length += chunk.length;
      if (length > MAX_BYTES) return tooLarge;
    }
    return Buffer.concat(chunks);
  });
}

/**
 * Shows the diff of two files, over any dialog that is open. An undefined end means that the file does not
 * exist there.
 */
export async function showDiff(deck: FilesServices, before: End, after: End): Promise<void> {
  const isOverDialog = deck.hasDialog;
  const read = (signal: AbortSignal) =>
    abortable(Promise.all([contentOf(before, signal), contentOf(after, signal), import('./lines')]), signal);
  const [old, fresh, { diffLines }] = await whileBusy(deck, 'Reading', read, { isOverDialog });
  const nameOf = (end: End): string => (end ? end.fs.describe(end.path) : 'no such file');
  const body = (): StyledText[] => {
    if (typeof old === 'string') return [[old]];
    return typeof fresh === 'string' ? [[fresh]] : diffLines(old, fresh);
  };
  const lines: StyledText[] = [
    [styled('bad', `--- ${nameOf(before)}`)],
    [styled('good', `+++ ${nameOf(after)}`)],
    ...body(),
  ];
  const sheet = new Sheet('Diff', (width) => lines.flatMap((line) => wrapLine(line, width)), { width: 200 });
  await (isOverDialog ? deck.ask(sheet) : deck.askIn('files', sheet));
}

/**
 * Diffs two marked files. Otherwise diffs the file under the cursor against the one of the same name on the
 * other side, or else the one under that side's cursor.
 */
export function diffChosen(deck: FilesServices, side: FilesSide, other: FilesSide): Promise<void> {
  const locate = (on: FilesSide, { entry }: ListedEntry): Located => {
    const { fs, path } = openFolderOf(deck, on);
    return { fs, path: joinPath(path, entry.name) };
  };
  const [first, second, third] = side.chosen;
  if (first && second && !third) return showDiff(deck, locate(side, first), locate(side, second));
  const current = currentOf(side);
  const counterpart = need(
    other.items.find(({ key }) => key === current.key) ?? other.current,
    'Mark two files, or put the cursor of the other side on one.',
  );
  return showDiff(deck, locate(other, counterpart), locate(side, current));
}
