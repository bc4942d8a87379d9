import { asWritten, type TunnelEntry, TunnelsFile } from '../../tunnels/file';
import { MODES, type Mode, type SavedTunnel } from '../../tunnels/saved';
import { type Field, Form } from '../dialogs/form';
import type { DeckServices } from '../pane';

const ROUTE_FIELDS: Record<Mode, Field[]> = {
  local: [
    { name: 'local', label: 'Listen here', example: '5432, address:port or a socket' },
    { name: 'remote', label: 'Reach there', example: 'db.internal:5432' },
  ],
  remote: [
    { name: 'remote', label: 'Listen there', example: '8080, address:port or a socket' },
    { name: 'local', label: 'Reach here', example: 'localhost:3000' },
  ],
  socks: [{ name: 'local', label: 'Listen here', example: '1080' }],
  'socks-remote': [{ name: 'remote', label: 'Listen there', example: '1080' }],
};

/** Adds a tunnel, or edits one. Resolves to it as it was saved. */
export async function editTunnel(
  deck: DeckServices,
  existing?: SavedTunnel,
): Promise<SavedTunnel | undefined> {
  const entry = existing ? new TunnelsFile(deck.environment).entryOf(existing.name) : {};
  const firstMode = existing?.mode ?? 'local';
  const filled = (field: Field): Field => ({ value: [entry[field.name] ?? ''].flat().join(' '), ...field });
  let saved: SavedTunnel | undefined;
  const form = new Form(existing ? `Edit ${existing.name}` : 'Add a tunnel', {
    verb: 'save',
    fields: ({ mode = firstMode }) =>
      [
        { name: 'name', label: 'Name', example: 'db' },
        { name: 'host', label: 'Through host', example: 'an alias, or user@host' },
        { name: 'mode', label: 'Mode', choices: MODES, value: firstMode },
        ...ROUTE_FIELDS[mode as Mode],
        { name: 'group', label: 'Group', example: 'optional' },
      ].map(filled),
    submit(values) {
      const changes: TunnelEntry = { name: undefined, host: undefined, mode: undefined };
      // The keys of another mode are removed.
      for (const { name } of Object.values(ROUTE_FIELDS).flat()) changes[name] = undefined;
      for (const [name, text] of Object.entries(values)) {
        changes[name] =
          name === 'local' || name === 'remote' ? asWritten(text.trim()) : text.trim() || undefined;
      }
      if (values.mode === firstMode) delete changes.mode;
      saved = new TunnelsFile(deck.environment).save(changes, existing?.name);
    },
  });
  await deck.ask(form);
  return saved;
}
