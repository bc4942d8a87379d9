import { mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Failure, reason } from '../../base/errors';
import { shellQuote } from '../../base/text';
import { localAccount } from '../../system/accounts';
import { machineName } from '../../system/machine';
import type { Connection } from '../connection';
import type { Environment } from '../environment';
import { runScript } from '../remote-script';
import { SSH3_KEY_TYPES } from '../ssh3-hosts';
import { listAgentKeys } from './agent';
import { readKeyFile } from './key-file';
import { generateKey, type KeyType, parsePrivateKey, publicHalf } from './private-key';
import { formatPublicKey, isCertificate, type PublicKey, sameKey } from './public-key';

const MAX_KEY_FILE_BYTES = 64 * 1024;

export interface ListedKey {
  publicKey: PublicKey;
  inAgent: boolean;
  path?: string;
  encrypted?: boolean;
}

export function readListedKey(path: string): ListedKey | undefined {
  const file = readKeyFile(path);
  const opened = file?.privateText && !file.encrypted ? parsePrivateKey(file.privateText) : undefined;
  const publicKey = opened ? publicHalf(opened) : file?.publicKey;
  if (!file || !publicKey) return undefined;
  return {
    publicKey: { ...publicKey, comment: file.publicKey?.comment || publicKey.comment },
    inAgent: false,
    path,
    encrypted: file.encrypted,
  };
}

function keysInFolder(folder: string): ListedKey[] {
  if (!statSync(folder, { throwIfNoEntry: false })) return [];
  const names = readdirSync(folder).filter((name) => !name.startsWith('authorized_keys'));
  return names.sort().flatMap((name) => {
    try {
      const stats = statSync(join(folder, name));
      const isOtherHalf = name.endsWith('.pub') && names.includes(name.slice(0, -4));
      if (isOtherHalf || !stats.isFile() || stats.size > MAX_KEY_FILE_BYTES) return [];
      return readListedKey(join(folder, name)) ?? [];
    } catch {
      // Not every file here is a key, or readable.
      return [];
    }
  });
}

/** Lists the agent's keys, then the other keys in ~/.ssh. An agent that cannot be reached counts as empty. */
export async function listKeys({ variables, paths }: Environment): Promise<ListedKey[]> {
  const held = variables.SSH_AUTH_SOCK ? await listAgentKeys(variables.SSH_AUTH_SOCK).catch(() => []) : [];
  const files = keysInFolder(paths.ssh);
  return [
    ...held.map((publicKey) => ({
      ...files.find((file) => sameKey(file.publicKey, publicKey)),
      publicKey,
      inAgent: true,
    })),
    ...files.filter((file) => !held.some((publicKey) => sameKey(file.publicKey, publicKey))),
  ];
}

/** What ssh-copy-id would install: the agent's keys, or else the newest `id_*`. */
export function keysToInstall(keys: ListedKey[]): ListedKey[] {
  const usable = keys.filter(({ publicKey }) => !isCertificate(publicKey));
  if (usable.some(({ inAgent }) => inAgent)) return usable.filter(({ inAgent }) => inAgent);
  const modified = ({ path = '' }: ListedKey): number => statSync(path).mtimeMs;
  return usable
    .filter(({ path = '' }) => /[\\/]id[^\\/]*$/.test(path))
    .sort((a, b) => modified(b) - modified(a))
    .slice(0, 1);
}

export const defaultComment = (): string => `${localAccount().name}@${machineName()}`;

export function checkKeyPathIsFree(path: string): void {
  const taken = [path, `${path}.pub`].find((file) => statSync(file, { throwIfNoEntry: false }));
  if (taken) throw new Failure(`make a key: ${taken} exists already; choose another file`);
}

/** Creates a key and its `.pub` file. It never overwrites a file. */
export function createKey(path: string, type: KeyType, comment: string, passphrase: string): PublicKey {
  checkKeyPathIsFree(path);
  const { text, publicKey } = generateKey(type, comment, passphrase);
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    writeFileSync(path, text, { flag: 'wx', mode: 0o600 });
    writeFileSync(`${path}.pub`, `${formatPublicKey(publicKey)}\n`, { flag: 'wx', mode: 0o644 });
  } catch (error) {
    throw new Failure(`write ${path}: ${reason(error)}`);
  }
  return publicKey;
}

export const isKeyFor = ({ info }: Connection, { type }: PublicKey): boolean =>
  info.transport !== 'ssh3' || SSH3_KEY_TYPES.includes(type);

/** Adds a key to the account's authorized_keys. Resolves to false if it was there already. */
export async function installKey(connection: Connection, key: PublicKey): Promise<boolean> {
  if (!isKeyFor(connection, key))
    throw new Failure(`add the key on ${connection.host.name}: SSH3 takes only Ed25519 and RSA keys`);
  const script = `cd && umask 077 && mkdir -p .ssh && f=.ssh/authorized_keys && : >>$f || exit
if grep -v '^[[:space:]]*#' $f | grep -F -q ${shellQuote(key.blob.toString('base64'))}; then echo sshdeck:present; exit; fi
if test -n "$(tail -c 1 $f)"; then echo >>$f; fi
printf '%s\\n' ${shellQuote(formatPublicKey(key))} >>$f || exit
restorecon -F .ssh $f >/dev/null 2>&1
echo sshdeck:added
`;
  const { output, errors } = await runScript(connection, script, { action: 'add the key' });
  const outcome = output.toString().match(/sshdeck:(present|added)/)?.[1];
  if (outcome) return outcome === 'added';
  throw new Failure(
    `add the key on ${connection.host.name}: ${(errors || output.toString()).trim() || 'the command stopped'}`,
  );
}
