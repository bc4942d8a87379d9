import { createPrivateKey } from 'node:crypto';
import ssh2, {
  type IdentityCallback,
  type ParsedKey,
  type SignCallback,
  type SigningRequestOptions,
} from 'ssh2';
import { Failure, reason, toError } from '../../base/errors';
import type { Attempt } from '../connection';
import { addAgentKey, agentSocket } from '../keys/agent';
import type { KeyFile } from '../keys/key-file';
import { encodeKey, type PrivateKey, parsePrivateKey } from '../keys/private-key';
import { formatPublicKey, type PublicKey } from '../keys/public-key';

/** One key cannot be used. The login goes on with the next. */
export class UnusableKey extends Failure {}

export type Sign = (data: Buffer, hash: SigningRequestOptions['hash']) => Promise<Buffer>;

/**
 * One key, dressed as an agent. That is the only way to have ssh2 offer a key first and sign later, so
 * that a passphrase is asked for only once the server has said that it would accept the key.
 */
export class OneKeyAgent extends ssh2.BaseAgent<string> {
  constructor(
    private readonly publicKey: PublicKey,
    private readonly signData: Sign,
  ) {
    super();
  }

  override getIdentities(callback: IdentityCallback<string>): void {
    callback(undefined, [formatPublicKey(this.publicKey)]);
  }

  override sign(
    _key: string,
    data: Buffer,
    options: SigningRequestOptions | SignCallback,
    callback?: SignCallback,
  ): void {
    this.signData(data, typeof options === 'object' ? options.hash : undefined).then(
      (signature) => callback?.(undefined, signature),
      (error: unknown) => callback?.(new Error(toError(error).message)),
    );
  }
}

export function signWithAgent(socket: string, publicKey: PublicKey): Sign {
  const key = ssh2.utils.parseKey(formatPublicKey(publicKey)) as ParsedKey;
  return (data, hash) =>
    new Promise((resolve, reject) => {
      ssh2.createAgent(socket).sign(key, data, { hash }, (error, signature) => {
        if (signature) resolve(signature);
        else reject(new UnusableKey(`the agent would not sign with ${publicKey.comment} (${reason(error)})`));
      });
    });
}

export async function unlock(file: KeyFile, attempt: Attempt): Promise<PrivateKey> {
  const { path, privateText } = file;
  if (!privateText)
    throw new UnusableKey(`${path} is a public key, and the agent does not hold its other half`);
  if (file.exposed) throw new UnusableKey(`${path} can be read by others (run chmod 600 on it)`);
  const key = file.encrypted ? await askPassphrase(path, privateText, attempt) : parsePrivateKey(privateText);
  if (!key) throw new UnusableKey(`${path} is not a key in a known format`);
  await offerToAgent(key, path, attempt);
  return key;
}

async function askPassphrase(
  path: string,
  text: string,
  { host, prompter, signal }: Attempt,
): Promise<PrivateKey> {
  if (!prompter.interactive) throw new UnusableKey(`${path} needs a passphrase, and there is nobody to ask`);
  for (let tries = 0; tries < host.options.numberOfPasswordPrompts; tries++) {
    const passphrase = await prompter.ask(
      {
        kind: 'secret',
        title: `Log in to ${host.name}`,
        details: tries > 0 ? ['That passphrase was wrong.'] : [],
        prompt: `Enter passphrase for key '${path}': `,
        reusable: true,
      },
      signal,
    );
    if (passphrase === '') break;
    const key = parsePrivateKey(text, passphrase);
    if (key) return key;
  }
  throw new UnusableKey(`${path} was not unlocked`);
}

/** AddKeysToAgent. */
async function offerToAgent(
  key: PrivateKey,
  path: string,
  { host, environment, prompter, signal }: Attempt,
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
    };
    if (!prompter.interactive || (await prompter.ask(question, signal)) !== 'yes') return;
  }
  try {
    const { privatePart } = encodeKey(createPrivateKey(key.getPrivatePEM()));
    await addAgentKey(socket, privatePart, {
      comment: key.comment || path,
      lifetime,
      confirm: mode === 'confirm',
    });
  } catch (error) {
    environment.log(`${path} was not added to the agent: ${reason(error)}`);
  }
}
