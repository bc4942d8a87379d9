import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { unwatchFile, watchFile } from 'node:fs';
import { abortable, Canceller } from '../../base/async';
import { Failure, ignore, reason } from '../../base/errors';
import type { Located } from '../../files/copy/compare';
import type { FileSystem } from '../../files/file-system';
import { WorkingCopy } from '../../files/working-copy';
import { confirmation } from '../dialogs/sheet';
import type { DeckServices } from '../pane';
import { whileBusy } from './operations';

const NOT_FOUND = 127;

async function runEditor({ screen, environment }: DeckServices, path: string): Promise<void> {
  const editor = environment.variables.VISUAL || environment.variables.EDITOR || 'vi';
  // The variable may hold flags, so a shell reads it. The path is an argument, and is never read as code.
  const run = (): Promise<unknown[]> =>
    once(spawn('/bin/sh', ['-c', `${editor} "$1"`, 'sh', path], { stdio: 'inherit' }), 'exit');
  const [status] = await screen.lend(run);
  if (status === NOT_FOUND) throw new Failure(`run ${editor}: not found; set EDITOR`);
}

/** Each save is uploaded while the editor is open. Anything that needs a decision waits until it has closed. */
async function editRemote(deck: DeckServices, file: Located, local: FileSystem): Promise<void> {
  const working = await whileBusy(deck, 'Fetching', (signal) => WorkingCopy.fetch(file, local, signal));
  const name = file.fs.describe(file.path);
  const background = new Canceller();
  let uploaded = false;
  let saving = Promise.resolve();
  const save = async (signal: AbortSignal): Promise<'conflict' | undefined> => {
    if (!working.isEdited) return undefined;
    if (await working.changedOnServer(signal)) return 'conflict';
    await working.upload(signal);
    uploaded = true;
    return undefined;
  };
  watchFile(working.path, { interval: 250 }, () => {
    saving = saving.then(() => save(background.signal)).then(ignore, ignore);
  });
  try {
    await runEditor(deck, working.path).finally(() => unwatchFile(working.path));
    const outcome = await whileBusy(deck, 'Uploading', (signal) =>
      abortable(saving, signal).then(() => save(signal)),
    );
    if (outcome === 'conflict') {
      const question = [
        `${name} was changed on the server while you edited it.`,
        'Overwrite that change with yours?',
      ];
      if (!(await deck.ask(confirmation('The file has changed', question, 'overwrite'))))
        throw new Failure('it was changed on the server');
      await whileBusy(deck, 'Uploading', (signal) => working.upload(signal));
      uploaded = true;
    }
  } catch (error) {
    background.abort();
    if (working.isEdited)
      throw new Failure(`save ${name}: ${reason(error)}; your version is in ${working.path}`);
    working.discard();
    throw error;
  }
  working.discard();
  deck.messages.say(uploaded ? `Saved ${name}.` : 'Nothing was changed.');
}

export function edit(deck: DeckServices, file: Located, local: FileSystem): Promise<void> {
  return file.fs.isRemote ? editRemote(deck, file, local) : runEditor(deck, file.path.toString());
}
