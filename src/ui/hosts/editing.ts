import { Failure, reason } from '../../base/errors';
import { HostEditor, type HostFields } from '../../ssh/config/edit';
import { SSH3_FORM } from '../../ssh/destination';
import { currentPreferences, editPreferences, savePreference } from '../../storage/preferences';
import { abbreviateHome } from '../../system/paths';
import { renameHostInTunnels } from '../../tunnels/file';
import { type Field, Form } from '../dialogs/form';
import { confirmation } from '../dialogs/sheet';
import { destinationOf, type HostRow } from './directory';
import type { HostsServices } from './services';
import { editSsh3Host, saveSsh3Host } from './ssh3-editing';

const FIELDS: Field<keyof HostFields>[] = [
  { name: 'alias', label: 'Name', example: 'e.g. web' },
  { name: 'HostName', label: 'HostName', example: 'e.g. web.example.org, or ssh3://…' },
  { name: 'User', label: 'User' },
  { name: 'Port', label: 'Port', example: 'optional' },
  { name: 'IdentityFile', label: 'IdentityFile', example: 'optional' },
  { name: 'ProxyJump', label: 'ProxyJump', example: 'optional' },
];

/**
 * A host's tags and settings are stored by name, so move them on a rename, and remove them if `to` is
 * undefined.
 */
function moveNotes({ environment, preferences }: HostsServices, from: string, to?: string): void {
  const { paths } = environment;
  if (from === to || !(preferences.hosts[from] ?? currentPreferences(paths).hosts[from])) return;
  editPreferences(paths, ({ hosts }) => {
    const notes = hosts[from] ?? {};
    for (const [key, value] of Object.entries(notes)) {
      if (to) savePreference(paths, ['hosts', to], key, value);
      savePreference(paths, ['hosts', from], key);
    }
    if (to) preferences.hosts[to] = notes;
  });
  delete preferences.hosts[from];
}

/**
 * Updates what refers to a renamed host. With the old name, a tunnel would go to whichever machine has that
 * name in DNS.
 */
function followRename(deck: HostsServices, from: string, to: string): void {
  if (from === to) return;
  moveNotes(deck, from, to);
  try {
    const tunnels = renameHostInTunnels(deck.environment, from, to);
    if (tunnels.length > 0) deck.messages.say(`Tunnels that now use ${to}: ${tunnels.join(', ')}.`);
  } catch (error) {
    throw new Failure(`${to} is saved, but tunnels may still name ${from}: ${reason(error)}`);
  }
}

/** Resolves to the name of the host that was saved. Editing a typed host adds it to the config. */
export async function editHost(
  deck: HostsServices,
  mode: 'add' | 'edit' | 'duplicate',
  row?: HostRow,
): Promise<string | undefined> {
  if (row?.isSsh3) {
    const name = await editSsh3Host(deck, row.name, mode === 'duplicate');
    if (name && mode === 'edit') followRename(deck, row.name, name);
    return name;
  }
  const editor = new HostEditor(deck.environment, row?.block && row.name);
  const initial = { ...editor.fields };
  if (row && !row.block) {
    const { host, user = '', port = '' } = destinationOf(row);
    Object.assign(initial, { alias: host, HostName: host, User: user, Port: String(port) });
  } else if (mode === 'duplicate') {
    Object.assign(initial, { alias: `${initial.alias}-copy`, HostName: initial.HostName || initial.alias });
  }
  const file = abbreviateHome(editor.file, deck.environment.paths.home);
  let savedIn = file;
  let conflict: string | undefined;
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
      if (/^ssh3:/i.test(fields.HostName)) {
        const { alias, HostName, ...others } = fields;
        if (row || Object.values(others).some(Boolean))
          throw new Failure('An SSH3 host is added as a new one, with only a name and its address.');
        savedIn = 'config.toml';
        return saveSsh3Host(deck, alias, HostName);
      }
      if (/[.:@].*\//.test(fields.HostName)) throw new Failure(`A HostName has no path; ${SSH3_FORM}.`);
      if (isUpdate) editor.update(fields);
      else if (row?.block) editor.duplicate(fields);
      else editor.add(fields);
      conflict = editor.findConflict(fields.alias);
    },
  });
  const alias = (await deck.ask(form))?.alias.trim();
  if (conflict) deck.messages.report(`${alias} is written, but ${conflict}`);
  else if (alias) deck.messages.say(`Saved ${alias} in ${savedIn}.`);
  if (alias && row && mode === 'edit') {
    deck.history.forget('typedHosts', row.name);
    if (row.block) followRename(deck, row.name, alias);
    else moveNotes(deck, row.name, alias);
  }
  return alias;
}

export async function deleteHost(deck: HostsServices, { name, block, isSsh3 }: HostRow): Promise<void> {
  const question = [`Delete ${name}, with its secret path, from config.toml?`];
  if (isSsh3 && !(await deck.ask(confirmation('Delete the host', question, 'delete')))) return;
  let remains: string | undefined;
  if (block) {
    const editor = new HostEditor(deck.environment, name);
    const question = `Delete ${name} from ${abbreviateHome(editor.file, deck.environment.paths.home)}? A backup of the file is kept.`;
    if (!(await deck.ask(confirmation('Delete the host', [question], 'delete')))) return;
    editor.remove();
    remains = editor.findRemains();
  }
  deck.history.forget('typedHosts', name);
  moveNotes(deck, name);
  if (remains) deck.messages.report(`${name} is deleted, but ${remains}`);
  else deck.messages.say(`${block || isSsh3 ? 'Deleted' : 'Forgot'} ${name}.`);
}
