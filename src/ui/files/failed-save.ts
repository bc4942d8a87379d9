// The dialogs about a file that cannot be written: before it is edited, after an upload has failed, and on a
// conflict.

import { parentOf } from '../../base/byte-path';
import { Failure, ignore, reason } from '../../base/errors';
import { isDenied, type Located, sudoMayHelp } from '../../files/file-system';
import { completePath } from '../../files/glob';
import { lookUp } from '../../files/look/look';
import { prompt } from '../dialogs/form';
import { type Choice, Sheet } from '../dialogs/sheet';
import type { FilesServices } from './services';

/**
 * Tests whether the file can be written, and asks what to do if not. Resolves to undefined if the user
 * cancels.
 */
export async function askIfUnwritable(
  deck: FilesServices,
  { fs, path }: Located,
): Promise<'edit' | 'as root' | undefined> {
  // Skip the test where it could do harm: a gateway may truncate a file that is opened for writing, and a
  // FIFO would block.
  if (!fs.hasRealFiles || (await fs.stat(path).catch(ignore))?.kind !== 'file') return 'edit';
  const refusal = await fs.open(path, { access: 'update' }).then(
    (file) => file.close().catch(ignore),
    (error: unknown) => error,
  );
  if (!isDenied(refusal)) return 'edit';
  const choices: Choice<'edit' | 'as root'>[] = [{ key: 'e', word: 'edit anyway', value: 'edit' }];
  if (sudoMayHelp(fs, refusal))
    choices.unshift({ key: 'y', word: 'edit as root, with sudo', value: 'as root' });
  const text = [`${fs.describe(path)} cannot be written: ${reason(refusal.cause)}.`];
  return deck.askIn('files', new Sheet('The file is read-only', text, { choices, isGuarded: true }));
}

type Elsewhere = { elsewhere: Buffer };
export type Remedy = 'again' | 'as root' | Elsewhere;

export async function askRemedy(
  deck: FilesServices,
  { fs, path }: Located,
  error: unknown,
  keptAt: string,
): Promise<Remedy | undefined> {
  const choices: Choice<'again' | 'as root' | 'elsewhere'>[] = [
    ...(sudoMayHelp(fs, error) ? [{ key: 'y', word: 'use sudo', value: 'as root' } as const] : []),
    { key: 'r', word: 'try again', value: 'again' },
    { key: 's', word: 'save elsewhere', value: 'elsewhere' },
  ];
  const text = [reason(error), '', `Your version is safe in ${keptAt}.`];
  const choice = await deck.askIn(
    'files',
    new Sheet('The save failed', text, { choices, escape: 'later', isGuarded: true }),
  );
  return choice === 'elsewhere' ? askWhere(deck, { fs, path }) : choice;
}

export async function askAboutConflict(
  deck: FilesServices,
  file: Located,
  isRepeated: boolean,
): Promise<'overwrite' | 'drop' | Elsewhere | undefined> {
  const choices: Choice<'overwrite' | 'drop' | 'elsewhere' | 'later'>[] = [
    { key: 'y', word: 'overwrite', value: 'overwrite' },
    { key: 's', word: 'save elsewhere', value: 'elsewhere' },
    { key: 'd', word: 'drop mine', value: 'drop' },
    { key: 'n', value: 'later' },
  ];
  const text = [
    `${file.fs.describe(file.path)} was changed on the server ${isRepeated ? 'once more' : 'while you edited it'}.`,
    'Overwrite that change with yours?',
  ];
  const sheet = new Sheet('The file has changed', text, { choices, escape: 'later', isGuarded: true });
  const choice = await deck.askIn('files', sheet);
  if (choice === 'elsewhere') return askWhere(deck, file);
  return choice === 'later' ? undefined : choice;
}

async function askWhere(deck: FilesServices, { fs, path }: Located): Promise<Elsewhere | undefined> {
  let elsewhere: Buffer | undefined;
  const folder = parentOf(path);
  const field = {
    label: 'Path',
    value: '~/',
    complete: (typed: string) => completePath(fs, typed, folder, true),
  };
  const check = async (typed: string): Promise<void> => {
    elsewhere = await fs.resolve(typed, folder);
    if (await lookUp(fs, elsewhere)) throw new Failure('That name is taken.');
  };
  const answer = await deck.ask(prompt(`Save on ${fs.label} as`, field, check));
  return answer && elsewhere && { elsewhere };
}
