// Searching under a side's folder, and marking by a pattern.

import { Canceller, onAbort } from '../../base/async';
import { Failure } from '../../base/errors';
import { plural } from '../../base/format';
import { globMatcher } from '../../base/glob';
import type { Entry } from '../../files/file-system';
import { findFiles } from '../../files/find';
import { Needle } from '../../files/needle';
import { Form, prompt } from '../dialogs/form';
import { openFolderOf } from './chosen';
import type { FilesServices } from './services';
import type { FilesSide } from './side';

const MAX_RESULTS = 10_000;

export async function find(deck: FilesServices, side: FilesSide): Promise<void> {
  const { fs, path } = openFolderOf(deck, side);
  const form = new Form(`Find under ${fs.describe(path)}`, {
    verb: 'find',
    fields: [
      { name: 'name', label: 'Name', example: 'part of it, or a pattern such as *.conf' },
      { name: 'text', label: 'Containing', example: 'optional; a capital makes case count' },
    ],
    submit({ name, text }) {
      if (name + text === '') throw new Failure('Give a name, a text, or both.');
      if (/[\n\0]/.test(text)) throw new Failure('The text must be within one line.');
    },
  });
  const { name = '', text = '' } = (await deck.ask(form)) ?? {};
  if (name + text === '') return;
  let count = 0;
  let unreadable = 0;
  const title = [name, text && `"${text}"`].filter(Boolean).join(' with ');
  await side.showResults(title, text || undefined, async (add, signal) => {
    const stop = new Canceller();
    onAbort(signal, (cause) => stop.abort(cause));
    const onFound = (entries: Entry[]): void => {
      add(entries.slice(0, Math.max(0, MAX_RESULTS - count)));
      count += entries.length;
      if (count > MAX_RESULTS)
        stop.abort(new Failure(`find ${title}: it stopped at ${plural(MAX_RESULTS, 'result')}`));
    };
    const query = { name, content: text ? new Needle(text) : undefined };
    await findFiles({ fs, path }, query, { onFound, onUnreadable: () => unreadable++ }, stop.signal);
  });
  const missed = unreadable > 0 ? ` ${plural(unreadable, 'item')} could not be read.` : '';
  if (missed) side.caveat = `${unreadable} unreadable`;
  deck.messages.say(`Found ${plural(count, 'item')}.${missed}`);
}

/** Marks or unmarks the shown entries whose whole name matches a glob pattern. */
export function markByPattern(
  deck: FilesServices,
  side: FilesSide,
  how: 'mark' | 'unmark',
): Promise<unknown> {
  const apply = (text: string): void => {
    const matches = globMatcher(text.toLowerCase(), { dots: true });
    const found = side.shown.filter((item) => matches(item.text.slice(item.text.lastIndexOf('/') + 1)));
    if (found.length === 0) throw new Failure('No name here matches that.');
    for (const { key } of found) side.marks[how === 'mark' ? 'add' : 'delete'](key);
  };
  return deck.ask(
    prompt(how === 'mark' ? 'Mark' : 'Unmark', { label: 'Pattern', example: 'e.g. *.log' }, apply),
  );
}
