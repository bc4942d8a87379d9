import { existsSync } from 'node:fs';
import { reason } from '../../base/errors';
import type { Host } from '../config/host';
import { expandPath } from '../config/tokens';
import type { Environment } from '../environment';
import { agentSocket, listAgentKeys } from './agent';
import { type KeyFile, readKeyFile } from './key-file';
import { isCertificate, isPlainKey, isSecurityKey, type PublicKey, sameKey } from './public-key';

export type Identity =
  { source: 'agent'; publicKey: PublicKey } | { source: 'file'; file: KeyFile; publicKey?: PublicKey };

export interface Identities {
  files: KeyFile[];
  /** The agent's socket. Unset if there is no agent, or it holds no keys. */
  agentSocket?: string;
  /** Which keys were skipped and why, for the error message if the login fails. */
  skipped: string[];
  needsOpenSsh?: string;
}

export function identityPaths(host: Host, environment: Environment): string[] {
  return host.options.identityFile
    .filter((path) => path.toLowerCase() !== 'none')
    .map((path) => expandPath(path, host.tokens, environment));
}

/** The reason that ssh2 cannot use this identity, or undefined if it can. */
function whySsh2CannotUse(identity: Identity, { usesKeychain }: Host): string | undefined {
  const { publicKey } = identity;
  if (publicKey && !isPlainKey(publicKey)) {
    const holder = identity.source === 'agent' ? 'the agent holds' : `${identity.file.path} is`;
    if (isCertificate(publicKey)) return `${holder} a certificate`;
    return `${holder} ${isSecurityKey(publicKey) ? 'a security key' : `a key of type ${publicKey.type}`}`;
  }
  // Only Apple's ssh may read the keychain's passphrases.
  if (usesKeychain && identity.source === 'file' && identity.file.encrypted)
    return `the passphrase of ${identity.file.path} may be in the keychain`;
  if (identity.source === 'agent' || /^(none|aes)/.test(identity.file.cipher ?? 'none')) return undefined;
  return `${identity.file.path} is encrypted with ${identity.file.cipher}`;
}

/** Sorts the keys into the order in which OpenSSH would offer them. */
export function orderIdentities({ options }: Host, files: KeyFile[], agentKeys: PublicKey[]): Identity[] {
  const held = agentKeys.map((publicKey): Identity => ({ source: 'agent', publicKey }));
  const isConfigured = ({ publicKey }: Identity): boolean =>
    files.some((file) => sameKey(file.publicKey, publicKey));
  return [
    ...held.filter(isConfigured),
    ...(options.identitiesOnly ? [] : held.filter((identity) => !isConfigured(identity))),
    ...files
      .filter((file) => !agentKeys.some((publicKey) => sameKey(file.publicKey, publicKey)))
      .map((file): Identity => ({ source: 'file', file, publicKey: file.publicKey })),
  ];
}

export async function findIdentities(
  host: Host,
  environment: Environment,
  signal?: AbortSignal,
): Promise<Identities> {
  const { options } = host;
  const skipped: string[] = [];
  if (options.pubkeyAuthentication === 'no') return { files: [], skipped };
  const paths = identityPaths(host, environment);
  const files = paths.flatMap((path) => {
    try {
      const file = readKeyFile(path);
      if (!file && host.origins.has('identityFile')) skipped.push(`${path} does not exist`);
      return file ?? [];
    } catch (error) {
      skipped.push(reason(error));
      return [];
    }
  });

  const socket = agentSocket(options.identityAgent, environment.variables);
  let held: PublicKey[] = [];
  try {
    if (socket) held = await listAgentKeys(socket, signal);
  } catch (error) {
    skipped.push(reason(error));
  }

  const certificate = paths.flatMap((path) => [`${path}-cert.pub`, `${path}-cert`]).find(existsSync);
  const needsOpenSsh = certificate
    ? `${certificate} is a certificate`
    : orderIdentities(host, files, held)
        .map((identity) => whySsh2CannotUse(identity, host))
        .find(Boolean);
  return { files, agentSocket: held.length > 0 ? socket : undefined, skipped, needsOpenSsh };
}
