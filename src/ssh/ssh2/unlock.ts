// Decrypts a key file. Where the public key is known, this is called only once the server has said that it
// would accept the key.
import { createPrivateKey } from 'node:crypto';
import { Failure, reason } from '../../base/errors';
import type { ConnectAttempt } from '../connection';
import { agentSocket, withAgent } from '../keys/agent';
import { exposedKeyMessage, type KeyFile } from '../keys/key-file';
import { encodeKeyPair, type PrivateKey, parsePrivateKey } from '../keys/private-key';
import { passphraseQuestion } from '../questions';

/** One key cannot be used. The login goes on with the next. */
export class UnusableKey extends Failure {}

export async function unlock(file: KeyFile, attempt: ConnectAttempt): Promise<PrivateKey> {
  const { path, privateText } = file;
  if (!privateText)
    throw new UnusableKey(`${path} is a public key, and the agent does not hold its other half`);
  if (file.exposed) {
    attempt.prompter.tell({ kind: 'warning', host: attempt.host.name, text: exposedKeyMessage(path) });
    throw new UnusableKey(`${path} can be read by others`);
  }
  const key = file.encrypted ? await askPassphrase(path, privateText, attempt) : parsePrivateKey(privateText);
  if (!key) throw new UnusableKey(`${path} is not a key in a known format`);
  await offerToAgent(key, path, attempt);
  return key;
}

async function askPassphrase(
  path: string,
  text: string,
  { host, prompter, signal }: ConnectAttempt,
): Promise<PrivateKey> {
  if (!prompter.interactive) throw new UnusableKey(`${path} needs a passphrase, and there is nobody to ask`);
  for (let tries = 0; tries < host.options.numberOfPasswordPrompts; tries++) {
    const details = tries > 0 ? ['That passphrase was wrong.'] : [];
    const passphrase = await prompter.ask(passphraseQuestion(host.name, path, details), signal);
    if (passphrase === '') break;
    const key = parsePrivateKey(text, passphrase);
    if (key) return key;
  }
  throw new UnusableKey(`${path} was not unlocked`);
}

/** Adds the key to the agent if AddKeysToAgent says so. */
async function offerToAgent(
  key: PrivateKey,
  path: string,
  { host, environment, prompter, signal }: ConnectAttempt,
): Promise<void> {
  const { mode, lifetime } = host.options.addKeysToAgent;
  const socket = agentSocket(host.options.identityAgent, environment.variables);
  if (mode === 'no' || !socket) return;
  if (mode === 'ask') {
    const question = {
      kind: 'confirm' as const,
      title: 'Agent',
      details: [],
      prompt: `Add ${path} to the agent?`,
      isOptional: true,
    };
    if (!prompter.interactive || (await prompter.ask(question, signal)) !== 'yes') return;
  }
  try {
    const { privatePart } = encodeKeyPair(createPrivateKey(key.getPrivatePEM()));
    const limits = { comment: key.comment || path, lifetime, confirm: mode === 'confirm' };
    await withAgent(socket, (agent) => agent.add(privatePart, limits), signal);
  } catch (error) {
    environment.log(`${path} was not added to the agent: ${reason(error)}`);
  }
}
