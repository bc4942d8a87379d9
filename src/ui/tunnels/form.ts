import { posix } from 'node:path';
import { Failure } from '../../base/errors';
import { FieldError } from '../../tunnels/fields';
import { asWritten, type TunnelEntry, TunnelsFile } from '../../tunnels/file';
import { MAX_NAME_LENGTH, MODES, type Mode, type SavedTunnel } from '../../tunnels/saved';
import { type Field, Form } from '../dialogs/form';
import type { TunnelsServices } from './services';

const NO_OR_YES = ['no', 'yes'];

function toText(value: TunnelEntry[string]): string | undefined {
  if (value === undefined) return undefined;
  if (typeof value === 'boolean') return NO_OR_YES[Number(value)];
  return [value].flat().join(' ');
}

function toValue(name: string, text: string): TunnelEntry[string] {
  if (name === 'local' || name === 'remote') return asWritten(text);
  if (name === 'auto_nets' || name === 'dns') return text === 'yes' || undefined;
  if (name === 'containers' && NO_OR_YES.includes(text)) return text === 'yes' || undefined;
  if (text === '') return undefined;
  return ['subnets', 'exclude', 'dns_domains', 'containers'].includes(name) ? text.split(/[\s,]+/) : text;
}

const ROUTE_FIELDS: Record<Mode, Field[]> = {
  local: [
    { name: 'local', label: 'Listen here', example: 'e.g. 5432, address:port or a socket' },
    { name: 'remote', label: 'Reach there', example: 'e.g. db.internal:5432' },
  ],
  remote: [
    { name: 'remote', label: 'Listen there', example: 'e.g. 8080, address:port or a socket' },
    { name: 'local', label: 'Reach here', example: 'e.g. localhost:3000' },
  ],
  socks: [{ name: 'local', label: 'Listen here', example: 'e.g. 1080' }],
  'socks-remote': [{ name: 'remote', label: 'Listen there', example: 'e.g. 1080' }],
  udp: [
    { name: 'local', label: 'Listen here', example: 'e.g. 5353' },
    { name: 'remote', label: 'Reach there', example: 'e.g. 10.0.0.2:53' },
  ],
  subnet: [
    { name: 'subnets', label: 'Networks', example: 'e.g. 10.0.0.0/8 db.corp:5432' },
    { name: 'exclude', label: 'Except', example: 'optional' },
    { name: 'auto_nets', label: "Server's routes", choices: NO_OR_YES },
    { name: 'dns', label: 'DNS', choices: NO_OR_YES },
    { name: 'dns_server', label: 'DNS server', example: "the server's own" },
    { name: 'dns_domains', label: 'DNS domains', example: 'all' },
    { name: 'containers', label: 'Containers', example: 'no, yes, or their interfaces' },
  ],
  mount: [
    { name: 'local', label: 'Mount point', example: 'e.g. ~/mnt/web' },
    { name: 'remote', label: 'Folder there', example: '~' },
  ],
};

const fieldsFor = (mode: Mode): Field[] => [
  { name: 'name', label: 'Name', example: 'e.g. db' },
  { name: 'host', label: 'Through host', example: 'an alias, or user@host' },
  { name: 'mode', label: 'Mode', choices: MODES, value: mode },
  ...ROUTE_FIELDS[mode],
  { name: 'group', label: 'Group', example: 'optional' },
];

/** An error about a field names its key in tunnels.toml. This puts the form's label in the key's place. */
function relabel(error: unknown, fields: Field[]): unknown {
  if (!(error instanceof FieldError)) return error;
  const label = fields.find(({ name }) => name === error.key)?.label;
  return label ? new Failure(error.message.replace(error.key, label)) : error;
}

/** Shows the form that adds or edits a tunnel. Resolves to the saved tunnel, or undefined if cancelled. */
export async function editTunnel(
  deck: TunnelsServices,
  existing?: SavedTunnel,
): Promise<SavedTunnel | undefined> {
  const entry = existing ? new TunnelsFile(deck.environment).entryOf(existing.name) : {};
  const firstMode = existing?.mode ?? 'local';
  const filled = (field: Field): Field => ({ value: toText(entry[field.name]), ...field });
  let saved: SavedTunnel | undefined;
  const form = new Form(existing ? `Edit ${existing.name}` : 'Add a tunnel', {
    verb: 'save',
    fields: ({ mode = firstMode }) => fieldsFor(mode as Mode).map(filled),
    submit(values) {
      const changes: TunnelEntry = { name: undefined, host: undefined, mode: undefined };
      // A key that is set to undefined is removed from the file. This removes the keys of the other modes.
      for (const { name } of Object.values(ROUTE_FIELDS).flat()) changes[name] = undefined;
      for (const [name, text] of Object.entries(values)) changes[name] = toValue(name, text.trim());
      if (values.mode === firstMode) delete changes.mode;
      // Only changed fields are saved, so as not to undo an edit made to the file while the form was open.
      for (const name of existing ? Object.keys(changes) : [])
        if (toText(changes[name]) === toText(entry[name])) delete changes[name];
      try {
        saved = new TunnelsFile(deck.environment).save(changes, existing?.name);
      } catch (error) {
        throw relabel(error, fieldsFor(values.mode as Mode));
      }
    },
  });
  await deck.ask(form);
  return saved;
}

/** Asks for a mount point and saves a mount of the remote folder. Resolves to undefined if cancelled. */
export async function addMount(
  deck: TunnelsServices,
  host: string,
  folder: string,
): Promise<SavedTunnel | undefined> {
  const name = `${host}-${posix.basename(folder)}`
    .replace(/[^\p{L}\p{N}.]+/gu, '-')
    .replace(/^\P{L}+|-$/gu, '')
    .slice(0, MAX_NAME_LENGTH);
  let saved: SavedTunnel | undefined;
  const form = new Form(`Mount ${host}:${folder}`, {
    verb: 'mount',
    fields: [
      { name: 'local', label: 'Mount point', value: `~/mnt/${name}` },
      { name: 'name', label: 'Save as', value: name },
    ],
    submit(values) {
      // In tunnels.toml a $ starts a variable, so such a path would be read back wrongly.
      if (folder.includes('$'))
        throw new Failure('A folder with a $ in its path cannot be saved as a mount.');
      saved = new TunnelsFile(deck.environment).save({
        name: values.name,
        host,
        mode: 'mount',
        local: values.local,
        remote: folder,
      });
    },
  });
  await deck.ask(form);
  return saved;
}
