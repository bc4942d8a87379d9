import { existsSync } from 'node:fs';
import { reason } from '../../base/errors';
import type { Host } from '../config/host';
import { expandPath } from '../config/tokens';
import type { Environment } from '../environment';
import { agentSocket, listAgentKeys } from './agent';
import { type KeyFile, readKeyFile } from './key-file';
import { isCertificate, isPlainKey, type PublicKey, sameKey } from './public-key';

export type Identity =
  | { source: 'agent'; socket: string; publicKey: PublicKey }
  | { source: 'file'; file: KeyFile; publicKey?: PublicKey };

export interface Identities {
  /** In the order in which OpenSSH would offer them. */
  offered: Identity[];
  /** What was passed over and why, for the message if the login fails. */
  skipped: string[];
  needsOpenSsh?: string;
}

export function identityPaths(host: Host, environment: Environment): string[] {
  return host.options.identityFile
    .filter((path) => path.toLowerCase() !== 'none')
    .map((path) => expandPath(path, host.tokens, environment));
}

function beyondSsh2(identity: Identity): string | undefined {
  const { publicKey } = identity;
  if (publicKey && !isPlainKey(publicKey)) {
    const holder = identity.source === 'agent' ? 'the agent holds' : `${identity.file.path} is`;
    return `${holder} ${isCertificate(publicKey) ? 'a certificate' : 'a security key'}`;
  }
  if (identity.source === 'agent' || /^(none|aes)/.test(identity.file.cipher ?? 'none')) return undefined;
  return `${identity.file.path} is encrypted with ${identity.file.cipher}`;
}

export async function findIdentities(
  host: Host,
  environment: Environment,
  signal?: AbortSignal,
): Promise<Identities> {
  const { options } = host;
  const skipped: string[] = [];
  if (options.pubkeyAuthentication === 'no') return { offered: [], skipped };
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
  const held: Identity[] = [];
  try {
    for (const publicKey of socket ? await listAgentKeys(socket, signal) : []) {
      held.push({ source: 'agent', socket: socket as string, publicKey });
    }
  } catch (error) {
    skipped.push(reason(error));
  }

  const isConfigured = ({ publicKey }: Identity): boolean =>
    files.some((file) => sameKey(file.publicKey, publicKey));
  const offered = [
    ...held.filter(isConfigured),
    ...(options.identitiesOnly ? [] : held.filter((identity) => !isConfigured(identity))),
    ...files
      .filter((file) => !held.some(({ publicKey }) => sameKey(file.publicKey, publicKey)))
      .map((file): Identity => ({ source: 'file', file, publicKey: file.publicKey })),
  ];
  const certificate = paths.map((path) => `${path}-cert.pub`).find(existsSync);
  const needsOpenSsh = certificate
    ? `${certificate} is a certificate`
    : offered.map(beyondSsh2).find(Boolean);
  return { offered, skipped, needsOpenSsh };
}
