// Renames many entries by opening their names, one on each line, in the user's editor.

import { isUtf8 } from 'node:buffer';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { isPlainName, joinPath, pathKey } from '../../base/byte-path';
import { Failure } from '../../base/errors';
import { plural } from '../../base/format';
import { zip } from '../../base/lists';
import { printable } from '../../base/text';
import { type Move, moveAll } from '../../files/commit/moves';
import type { FileSystem } from '../../files/file-system';
import { look } from '../../files/look/look';
import { statsOrThrow } from '../../files/look/results';
import { foldName } from '../../files/name-folding';
import { decodeText } from '../../storage/text-file';
import { runEditor } from '../../system/editor';
import { temporaryFolder } from '../../system/paths';
import { type Choice, Sheet } from '../dialogs/sheet';
import { Unavailable } from '../pane';
import { dim, type StyledText, styled } from '../widgets/line';
import { paragraph, wrapLine } from '../widgets/wrapping';
import { openFolderOf, outermostOf } from './chosen';
import type { ListedEntry } from './listing';
import { renaming } from './naming';
import { orAsRoot } from './root';
import type { FilesServices } from './services';
import type { FilesSide } from './side';
import type { LastChange } from './undo';

const MAX_NAMES = 10_000;

export type Renaming = [from: string, to: string];

/**
 * Returns the names that were changed. In search results a name is a path, of which only the last part may
 * change.
 */
export function parseRenamings(names: string[], edited: Buffer): Renaming[] {
  const lines = decodeText(edited)
    .text.replace(/(\r?\n)+$/, '')
    .split(/\r?\n/);
  if (lines.length !== names.length)
    throw new Failure(
      `There are ${plural(lines.length, 'line')} for ${plural(names.length, 'name')}. Keep one line for each.`,
    );
  const seen = new Set<string>();
  for (const [index, line] of lines.entries()) {
    const folder = (names[index] ?? '').replace(/[^/]*$/, '');
    if (!line.startsWith(folder) || !isPlainName(line.slice(folder.length)))
      throw new Failure(`Line ${index + 1}: a name cannot be empty, or lead to another folder.`);
    if (seen.has(line)) throw new Failure(`Line ${index + 1}: ${printable(line)} is there twice.`);
    seen.add(line);
  }
  return zip(names, lines).filter(([from, to]) => from !== to);
}

async function movesFor(fs: FileSystem, folder: Buffer, renamings: Renaming[]): Promise<Move[]> {
  const pairs = renamings.map(([from, to]) => ({ from: joinPath(folder, from), to: joinPath(folder, to) }));
  const [sources, targets] = await Promise.all([
    look(
      fs,
      pairs.map(({ from }) => from),
    ),
    look(
      fs,
      pairs.map(({ to }) => to),
    ),
  ]);
  const freed = new Set(pairs.map(({ from }) => foldName(pathKey(from))));
  return zip(pairs, zip(sources, targets)).map(([{ from, to }, [source, target]]) => {
    const stats = statsOrThrow(source);
    if (!stats) throw new Failure(`${fs.describe(from)} has gone.`);
    if (statsOrThrow(target) && !freed.has(foldName(pathKey(to))))
      throw new Failure(`${printable(posix.basename(to.toString()))} is taken.`);
    return { from, to, stats };
  });
}

function resultSheet(outcome: Renaming[] | string): Sheet<'rename' | 'edit' | 'read'> {
  const again: Choice<'edit' | 'read'>[] = [
    { key: 'e', word: 'edit again', value: 'edit' },
    // Offer to read the file again, since a GUI editor's command may exit before anything is saved.
    { key: 'r', word: 'read again', value: 'read' },
  ];
  if (typeof outcome === 'string')
    return new Sheet('Nothing is renamed yet', (width) => paragraph(outcome, width, 'warn'), {
      choices: again,
    });
  const layOut = (width: number): StyledText[] =>
    outcome.flatMap(([from, to]) =>
      wrapLine([from, dim(' → '), styled('good', to.replace(/^ | $/g, '\\x20'))], width),
    );
  const choices = [{ key: 'y', word: 'rename', value: 'rename' as const }, ...again];
  return new Sheet(`Rename ${plural(outcome.length, 'item')}?`, layOut, {
    choices,
    width: 120,
    isGuarded: true,
  });
}

function namesOf(items: ListedEntry[]): string[] {
  if (items.length === 0) throw new Unavailable('There is nothing here to rename.');
  if (items.length > MAX_NAMES)
    throw new Unavailable(`At most ${plural(MAX_NAMES, 'name')} can be edited at once.`);
  const odd = items.find(({ entry }) => !isUtf8(entry.name) || /[\0-\x1f\ufeff]/.test(entry.name.toString()));
  if (odd)
    throw new Unavailable(`${printable(odd.entry.name)} cannot be written on a line. Rename it by itself.`);
  return items.map(({ entry }) => entry.name.toString());
}

/** Renames the marked entries, or all that are shown if none is marked. */
export async function renameMany(
  deck: FilesServices,
  side: FilesSide,
  lastChange: LastChange,
): Promise<void> {
  const { fs, path } = openFolderOf(deck, side);
  const names = namesOf(outermostOf(side, side.marks.size > 0 ? side.chosen : side.shown));
  const folder = mkdtempSync(join(temporaryFolder(), 'sshdeck-names-'));
  const file = join(folder, 'names.txt');
  const read = async (): Promise<{ renamings: Renaming[]; moves: Move[] } | string> => {
    try {
      const renamings = parseRenamings(names, readFileSync(file));
      return renamings.length > 0
        ? { renamings, moves: await movesFor(fs, path, renamings) }
        : 'No name was changed.';
    } catch (error) {
      if (error instanceof Failure) return error.message;
      throw error;
    }
  };
  try {
    writeFileSync(file, `${names.join('\n')}\n`);
    for (let next: string | undefined = 'edit'; next; ) {
      if (next === 'edit') await deck.screen.lend(() => runEditor(file, deck.environment.variables));
      const outcome = await read();
      next = await deck.askIn(
        'files',
        resultSheet(typeof outcome === 'string' ? outcome : outcome.renamings),
      );
      if (next !== 'rename' || typeof outcome === 'string') continue;
      const what = plural(outcome.moves.length, 'item');
      const work = orAsRoot(deck, side, async (now, site) => {
        await moveAll(now, outcome.moves);
        lastChange.note(renaming(what, site, outcome.moves));
      });
      await side.awaiting(work.finally(() => side.reload()));
      deck.messages.say(`Renamed ${what}. ${deck.keymap.keyFor('files', 'undo')} undoes it.`);
      return;
    }
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
