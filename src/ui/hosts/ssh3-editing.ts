// An SSH3 host is saved in config.toml, since OpenSSH would reject an ssh config with a keyword for its
// secret path.

import { Failure } from '../../base/errors';
import { SshConfig } from '../../ssh/config/load';
import { parseSsh3Address } from '../../ssh/ssh3-hosts';
import { editPreferences, savePreference } from '../../storage/preferences';
import { Form } from '../dialogs/form';
import type { HostsServices } from './services';

/** `replacing` is the host's current name, if it is being edited. */
export function saveSsh3Host(deck: HostsServices, name: string, address: string, replacing?: string): void {
  const { environment, preferences } = deck;
  if (!/^\w[\w.-]*$/.test(name)) throw new Failure('A name is letters, digits, dots and dashes.');
  editPreferences(environment.paths, ({ hosts }) => {
    const isTaken = hosts[name]?.ssh3 !== undefined || new SshConfig(environment).hosts.has(name);
    if (isTaken && name !== replacing) throw new Failure(`There is a host called ${name} already.`);
    parseSsh3Address(address);
    savePreference(environment.paths, ['hosts', replacing ?? name], 'ssh3', address);
  });
  preferences.hosts[replacing ?? name] = { ...preferences.hosts[replacing ?? name], ssh3: address };
}

/** Resolves to the host's new name. After an edit, the caller must move the host's settings to that name. */
export async function editSsh3Host(
  deck: HostsServices,
  name: string,
  isCopy: boolean,
): Promise<string | undefined> {
  const form = new Form(isCopy ? 'Add a host' : `Edit ${name}`, {
    verb: 'save',
    fields: [
      { name: 'alias', label: 'Name', value: isCopy ? `${name}-copy` : name },
      { name: 'address', label: 'Address', value: deck.preferences.hosts[name]?.ssh3 },
    ],
    submit: ({ alias, address }) =>
      saveSsh3Host(deck, alias.trim(), address.trim(), isCopy ? undefined : name),
  });
  return (await deck.ask(form))?.alias.trim();
}
