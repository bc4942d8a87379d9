import { HostEditor, type HostFields } from '../../ssh/config/edit';
import { savePreference } from '../../storage/preferences';
import { abbreviateHome } from '../../system/paths';
import { type Field, Form } from '../dialogs/form';
import { confirmation } from '../dialogs/sheet';
import type { DeckServices } from '../pane';
import { destinationOf, type HostRow } from './directory';

const FIELDS: Field<keyof HostFields>[] = [
  { name: 'alias', label: 'Name', example: 'e.g. web' },
  { name: 'HostName', label: 'HostName', example: 'e.g. web.example.org' },
  { name: 'User', label: 'User' },
  { name: 'Port', label: 'Port', example: 'optional' },
  { name: 'IdentityFile', label: 'IdentityFile', example: 'optional' },
  { name: 'ProxyJump', label: 'ProxyJump', example: 'optional' },
];

/** A host's tags and settings are kept by name, so they follow a rename and go with a deletion. */
function moveNotes({ environment, preferences }: DeckServices, from: string, to?: string): void {
  const notes = preferences.hosts[from];
  if (!notes || from === to) return;
  for (const [key, value] of Object.entries(notes)) {
    if (to) savePreference(environment.paths, ['hosts', to], key, value);
    savePreference(environment.paths, ['hosts', from], key);
  }
  if (to) preferences.hosts[to] = notes;
  delete preferences.hosts[from];
}

/** Resolves to the name of the host that was saved. Editing a typed host adds it to the config. */
export async function editHost(
  deck: DeckServices,
  mode: 'add' | 'edit' | 'duplicate',
  row?: HostRow,
): Promise<string | undefined> {
  const editor = new HostEditor(deck.environment, row?.block && row.name);
  const initial = { ...editor.fields };
  if (row && !row.block) {
    const { host, user = '', port = '' } = destinationOf(row);
    Object.assign(initial, { alias: host, HostName: host, User: user, Port: String(port) });
  } else if (mode === 'duplicate') {
    Object.assign(initial, { alias: `${initial.alias}-copy`, HostName: initial.HostName || initial.alias });
  }
  const file = abbreviateHome(editor.file, deck.environment.paths.home);
  const isUpdate = row?.block && mode === 'edit';
  const form = new Form(isUpdate ? `Edit ${row.name}` : 'Add a host', {
    verb: 'save',
    intro: [
      `In ${file}.`,
      ...(isUpdate && editor.sharedWith.length > 0
        ? [`These lines are also for ${editor.sharedWith.join(' ')}.`]
        : []),
    ],
    fields: FIELDS.map((field) => ({ ...field, value: initial[field.name] })),
    submit(typed) {
      const fields = Object.fromEntries(
        Object.entries(typed).map(([name, text]) => [name, text.trim()]),
      ) as HostFields;
      editor[isUpdate ? 'update' : row?.block ? 'duplicate' : 'add'](fields);
    },
  });
  const alias = (await deck.ask(form))?.alias.trim();
  if (alias && row && mode === 'edit') {
    moveNotes(deck, row.name, alias);
    deck.history.forget('typedHosts', row.name);
  }
  if (alias) deck.messages.say(`Saved ${alias} in ${file}.`);
  return alias;
}

export async function deleteHost(deck: DeckServices, { name, block }: HostRow): Promise<void> {
  if (block) {
    const editor = new HostEditor(deck.environment, name);
    const question = `Delete ${name} from ${abbreviateHome(editor.file, deck.environment.paths.home)}? A backup of the file is kept.`;
    if (!(await deck.ask(confirmation('Delete the host', [question], 'delete')))) return;
    editor.remove();
  }
  deck.history.forget('typedHosts', name);
  moveNotes(deck, name);
  deck.messages.say(`${block ? 'Deleted' : 'Forgot'} ${name}.`);
}
