import { resolve } from 'node:path';
import { Failure } from '../../base/errors';
import { type Destination, formatDestination } from '../../ssh/destination';
import { createKey, defaultComment, installKey, type ListedKey, listKeys } from '../../ssh/keys/inventory';
import { KEY_TYPES, type KeyType } from '../../ssh/keys/private-key';
import { fingerprint, isCertificate, typeName } from '../../ssh/keys/public-key';
import { abbreviateHome, expandHome } from '../../system/paths';
import { Form } from '../dialogs/form';
import { Picker } from '../dialogs/picker';
import { type Choice, Sheet } from '../dialogs/sheet';
import { dim, type StyledText, styled } from '../widgets/line';
import type { HostsServices } from './services';

function nameOf({ environment }: HostsServices, { path, publicKey }: ListedKey): string {
  return path ? abbreviateHome(path, environment.paths.home) : publicKey.comment || fingerprint(publicKey);
}

function makeKey(deck: HostsServices): Promise<unknown> {
  const { home, ssh } = deck.environment.paths;
  const form = new Form<'type' | 'file' | 'comment' | 'passphrase' | 'again'>('New key', {
    verb: 'make',
    fields: ({ type = 'ed25519' }) => [
      { name: 'type', label: 'Type', choices: KEY_TYPES },
      { name: 'file', label: 'File', example: `~/.ssh/id_${type}` },
      { name: 'comment', label: 'Comment', value: defaultComment() },
      { name: 'passphrase', label: 'Passphrase', secret: true, example: 'empty for none' },
      { name: 'again', label: 'Again', secret: true },
    ],
    submit({ type, file, comment, passphrase, again }) {
      if (passphrase !== again) throw new Failure('The passphrases differ.');
      createKey(
        resolve(ssh, expandHome(file.trim() || `id_${type}`, home)),
        type as KeyType,
        comment,
        passphrase,
      );
    },
  });
  return deck.ask(form);
}

async function copyKey(deck: HostsServices, keys: ListedKey[], to: Destination): Promise<void> {
  const host = formatDestination(to);
  const picks = keys.map((key) => ({
    label: nameOf(deck, key),
    note: typeName(key.publicKey),
    value: key.publicKey,
  }));
  const picked = await deck.ask(new Picker(`Install which key on ${host}?`, picks));
  if (!picked) return;
  const added = await deck.pool.use(to, (connection) => installKey(connection, picked.value));
  deck.messages.say(`${picked.label} ${added ? 'was added to' : 'is already on'} ${host}.`);
}

export async function manageKeys(deck: HostsServices, host: Destination | undefined): Promise<void> {
  const keys = await listKeys(deck.environment);
  const installable = keys.filter(({ publicKey }) => !isCertificate(publicKey));
  const lines = keys.flatMap((key): StyledText[] => [
    [
      styled('bold', nameOf(deck, key)),
      styled('good', key.inAgent ? '  in the agent' : ''),
      dim(key.encrypted ? '  has a passphrase' : ''),
    ],
    [dim(`  ${typeName(key.publicKey)} ${fingerprint(key.publicKey)}`)],
  ]);
  const choices: Choice<'new' | 'copy'>[] = [{ key: 'n', word: 'new key', value: 'new' }];
  if (host && installable.length > 0)
    choices.push({ key: 'c', word: `copy to ${formatDestination(host)}`, value: 'copy' });
  const chosen = await deck.ask(
    new Sheet('SSH keys', () => (keys.length > 0 ? lines : [['There are no keys yet.']]), { choices }),
  );
  if (chosen === 'copy' && host) await copyKey(deck, installable, host);
  if (chosen === 'new' && (await makeKey(deck))) await manageKeys(deck, host);
}
