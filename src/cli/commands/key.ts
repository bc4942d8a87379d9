import { join, resolve } from 'node:path';
import { Failure } from '../../base/errors';
import { formatTable } from '../../base/format';
import { parseDestination } from '../../ssh/destination';
import { environmentFor } from '../../ssh/environment';
import * as keys from '../../ssh/keys/inventory';
import type { KeyType } from '../../ssh/keys/private-key';
import { fingerprint, formatPublicKey, typeName } from '../../ssh/keys/public-key';
import { withAskpass } from '../../ssh/prompter';
import { abbreviateHome, pathArgument } from '../../system/paths';
import type { RouteFlags } from '../support/flags';
import { interruptible } from '../support/interrupt';
import { print, printJson, say } from '../support/output';
import { terminalPrompter } from '../support/terminal-prompter';
import { withPool } from '../support/with-pool';

export async function list(flags: { json?: boolean }): Promise<number> {
  const environment = environmentFor(process.env);
  const rows = (await keys.listKeys(environment)).map(({ publicKey, inAgent, path, encrypted }) => ({
    type: typeName(publicKey),
    fingerprint: fingerprint(publicKey),
    comment: publicKey.comment,
    agent: inAgent,
    file: path ?? null,
    encrypted: encrypted ?? null,
  }));
  const where = ({ agent, file }: (typeof rows)[number]): string =>
    [agent && 'agent', file && abbreviateHome(file, environment.paths.home)].filter(Boolean).join(', ');
  if (flags.json) printJson(rows);
  else print(formatTable(rows.map((row) => [row.type, row.fingerprint, where(row), row.comment])));
  if (rows.length === 0 && !flags.json) say('There are no keys. "sshdeck key new" makes one.');
  return 0;
}

async function askPassphrase(signal: AbortSignal): Promise<string> {
  const prompter = withAskpass(terminalPrompter(), process.env);
  if (!prompter.interactive)
    throw new Failure('make a key: there is no terminal to ask for a passphrase; pass --no-passphrase');
  const ask = (prompt: string): Promise<string> =>
    prompter.ask({ kind: 'secret', title: 'New key', details: [], prompt }, signal);
  const passphrase = await ask('Passphrase (empty for none): ');
  if (passphrase && passphrase !== (await ask('The same again: ')))
    throw new Failure('make a key: the passphrases differ');
  return passphrase;
}

export function create(
  file: string | undefined,
  flags: { type: KeyType; comment?: string; passphrase: boolean },
): Promise<number> {
  const path = resolve(pathArgument(file ?? join(environmentFor(process.env).paths.ssh, `id_${flags.type}`)));
  keys.checkKeyPathIsFree(path);
  return interruptible(async (signal) => {
    const passphrase = flags.passphrase ? await askPassphrase(signal) : '';
    const key = keys.createKey(path, flags.type, flags.comment ?? keys.defaultComment(), passphrase);
    print([formatPublicKey(key)]);
    say(`Saved ${path} (${fingerprint(key)}). "sshdeck key copy -i ${path} HOST" installs it.`);
    return 0;
  });
}

function namedKey(path: string): keys.ListedKey {
  const key = keys.readListedKey(path);
  if (!key) throw new Failure(`read ${path}: there is no key, or it is locked and has no .pub beside it`);
  return key;
}

/** As with ssh-copy-id, -i names the key to install, and the login itself uses the default keys. */
export function copy(host: string, { i: files, ...flags }: RouteFlags): Promise<number> {
  const destination = parseDestination(host);
  return withPool(
    flags,
    async (pool, signal) => {
      const chosen =
        files?.map((file) => namedKey(pathArgument(file))) ??
        keys.keysToInstall(await keys.listKeys(pool.environment));
      if (chosen.length === 0) throw new Failure('there is no key to copy; "sshdeck key new" makes one');
      const connection = await pool.hold(destination).connection(signal);
      // Without -i, skip the keys that this host cannot use, unless that would leave none.
      const usable = chosen.filter(({ publicKey }) => files || keys.isKeyFor(connection, publicKey));
      for (const { publicKey } of usable.length > 0 ? usable : chosen) {
        const added = await keys.installKey(connection, publicKey);
        say(`${fingerprint(publicKey)} ${added ? 'was added to' : 'is already on'} ${connection.host.name}`);
      }
      return 0;
    },
    { session: { type: 'exec', command: '' } },
  );
}
