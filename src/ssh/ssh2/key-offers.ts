// Public key authentication (RFC 4252, section 7), with OpenSSH's choice of signature algorithm and its
// host-bound extension.

import type { Client, Extension, SignerAuthMethod } from 'ssh2';
import { reason } from '../../base/errors';
import { WireWriter } from '../../net/wire';
import type { ConnectAttempt } from '../connection';
import { Agent } from '../keys/agent';
import { type Identities, type Identity, orderIdentities } from '../keys/identities';
import { publicHalf, signWith } from '../keys/private-key';
import { algorithmsOf, fingerprint, isPlainKey, isRsaBelow, type PublicKey } from '../keys/public-key';
import { QUICK_SIGNATURE_MILLISECONDS } from '../login-methods';
import { UnusableKey, unlock } from './unlock';

const USERAUTH_REQUEST = 50;

export interface KeyOffer extends Omit<SignerAuthMethod, 'sign'> {
  label: string;
  /**
   * Resolves to the signed request. Rejects with `UnusableKey` if the login should go on with the next key.
   */
  sign(): Promise<Buffer>;
}

export class KeyOffers {
  wasAgentSlow = false;
  found: Identities = { files: [], skipped: [] };
  private agent: Agent | undefined;
  private extensions: Extension[] = [];

  constructor(
    private readonly attempt: ConnectAttempt,
    private readonly client: Client,
  ) {
    client.on('extensions', (extensions) => {
      this.extensions = extensions;
    });
  }

  /**
   * Must be called after the key exchange, since an agent that is bound to the session lists only the keys
   * allowed for that server.
   */
  async identities(onProblem: (text: string) => void): Promise<Identity[]> {
    const { host, signal } = this.attempt;
    const { agentSocket, files } = this.found;
    try {
      if (agentSocket) this.agent = await Agent.boundTo(agentSocket, this.client.session, 'login', signal);
      return orderIdentities(host, files, (await this.agent?.list()) ?? []);
    } catch (error) {
      onProblem(reason(error));
      return orderIdentities(host, files, []);
    }
  }

  async offer(identity: Identity): Promise<KeyOffer> {
    const { attempt } = this;
    const { options } = attempt.host;
    const file = identity.source === 'file' ? identity.file : undefined;
    // If the public key is not known, the private key must be unlocked before it can even be offered.
    const unlocked = file && (!file.publicKey || file.exposed) ? await unlock(file, attempt) : undefined;
    const key = unlocked ? publicHalf(unlocked) : (identity.publicKey as PublicKey);
    const label = file?.path ?? `${key.comment || fingerprint(key)} (agent)`;
    if (!isPlainKey(key)) throw new UnusableKey(`${label} needs the system's ssh`);
    if (isRsaBelow(options.requiredRSASize, key))
      throw new UnusableKey(`${label} is under ${options.requiredRSASize} bits`);
    const algorithm = this.algorithmFor(key, label);
    attempt.environment.log(`offering ${label} ${fingerprint(key)} as ${algorithm}`);

    const request = (method: string, isSigned: boolean): WireWriter =>
      new WireWriter()
        .byte(USERAUTH_REQUEST)
        .bytes(options.user)
        .bytes('ssh-connection')
        .bytes(method)
        .byte(Number(isSigned))
        .bytes(algorithm)
        .bytes(key.blob);
    const sign = async (): Promise<Buffer> => {
      const { id, hostKey } = this.client.session;
      const message = this.isHostBound
        ? request('publickey-hostbound-v00@openssh.com', true).bytes(hostKey)
        : request('publickey', true);
      const data = new WireWriter().bytes(id).raw(message.finish()).finish();
      const signature = file
        ? signWith(unlocked ?? (await unlock(file, attempt)), data, algorithm)
        : await this.signWithAgent(key, data, algorithm).catch((error: unknown) => {
            throw new UnusableKey(`the agent would not sign with ${key.comment} (${reason(error)})`);
          });
      return message.bytes(signature).finish();
    };
    // Asking first whether the server accepts a key costs a round trip, but may avoid a passphrase prompt, a
    // touch or a call to the agent. An unencrypted key file needs none of those, so it signs at once.
    const signsAtOnce = file?.privateText && !file.encrypted && options.addKeysToAgent.mode === 'no';
    const query = signsAtOnce ? await sign() : request('publickey', false).finish();
    return { type: 'signer', username: options.user, label, query, sign };
  }

  private async signWithAgent(...request: Parameters<Agent['sign']>): Promise<Buffer> {
    const startedAt = performance.now();
    try {
      return await (this.agent as Agent).sign(...request);
    } finally {
      this.wasAgentSlow ||= performance.now() - startedAt > QUICK_SIGNATURE_MILLISECONDS;
    }
  }

  private get isHostBound(): boolean {
    const stated = this.extensions.find(({ name }) => name === 'publickey-hostbound@openssh.com');
    return stated?.data?.toString() === '0' && this.attempt.host.options.pubkeyAuthentication !== 'unbound';
  }

  /** The first signature algorithm that the config allows and, for RSA, that the server says it accepts. */
  private algorithmFor(key: PublicKey, label: string): string {
    const own = algorithmsOf(key);
    const allowed = this.attempt.host.options.pubkeyAcceptedAlgorithms.names.filter((name) =>
      own.includes(name),
    );
    if (!allowed[0]) throw new UnusableKey(`${label} is ruled out by PubkeyAcceptedAlgorithms`);
    if (key.type !== 'ssh-rsa') return allowed[0];
    const stated = this.extensions.find(({ name }) => name === 'server-sig-algs')?.algs;
    // OpenSSH 7.4 accepts SHA-2 but leaves it out of its list, so fall back to the first allowed algorithm.
    const algorithm =
      allowed.find((name) => (stated ?? ['ssh-rsa']).includes(name)) ?? (stated && allowed[0]);
    if (algorithm) return algorithm;
    throw new UnusableKey(
      `the server takes ${label} only with SHA-1 (PubkeyAcceptedAlgorithms +ssh-rsa allows it)`,
    );
  }
}
