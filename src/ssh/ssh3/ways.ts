// Lists the authentication methods to give ssh3, one for each run. On its own it would try neither the
// default keys nor the agent.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { privateFolder } from '../../system/paths';
import type { ConnectAttempt } from '../connection';
import { listAgentKeys } from '../keys/agent';
import { type Identities, orderIdentities } from '../keys/identities';
import { fingerprint, formatPublicKey } from '../keys/public-key';
import { canAnswer } from '../prompter';
import { SSH3_KEY_TYPES } from '../ssh3-hosts';

export const MAX_KEYS = 6;
const CHOOSES_A_WAY = /^--?(privkey|pubkey-for-agent|use-password|use-oidc)(=|$)/;

export interface AuthMethod {
  label: string;
  flags: string[];
}

export async function waysFor(
  attempt: ConnectAttempt,
  identities: Identities,
  ownFlags: string[],
): Promise<AuthMethod[]> {
  const { host, environment, prompter, signal } = attempt;
  if (ownFlags.some((flag) => CHOOSES_A_WAY.test(flag)))
    return [{ label: 'what ssh3_flags says', flags: [] }];
  const held = identities.agentSocket ? await listAgentKeys(identities.agentSocket, signal) : [];
  const keys = orderIdentities(host, identities.files, held).flatMap((identity): AuthMethod | [] => {
    if (identity.publicKey && !SSH3_KEY_TYPES.includes(identity.publicKey.type)) return [];
    if (identity.source === 'file') {
      const { path, cipher = 'none' } = identity.file;
      return cipher === 'none' || prompter.interactive
        ? { label: `key ${path}`, flags: ['-privkey', path] }
        : [];
    }
    const name = fingerprint(identity.publicKey);
    const file = join(privateFolder(environment.paths.runtime), `${name.replace(/\W/g, '')}.pub`);
    writeFileSync(file, `${formatPublicKey(identity.publicKey)}\n`);
    return { label: `key ${name}`, flags: ['-pubkey-for-agent', file] };
  });
  const hasPassword = host.options.passwordAuthentication && canAnswer(prompter, 'password');
  return [
    ...keys.slice(0, MAX_KEYS),
    ...(hasPassword ? [{ label: 'password', flags: ['-use-password'] }] : []),
  ];
}
