import type { AnyAuthMethod, KeyboardInteractiveAuthMethod, Prompt } from 'ssh2';
import { plural } from '../../base/format';
import type { Attempt } from '../connection';
import { LoginError, NeedsOpenSsh } from '../errors';
import type { Identities, Identity } from '../keys/identities';
import { type PrivateKey, publicHalf } from '../keys/private-key';
import { algorithmsOf, fingerprint, isPlainKey, isRsaBelow } from '../keys/public-key';
import { asksForPassword } from '../prompter';
import { OneKeyAgent, type Sign, signWithAgent, UnusableKey, unlock } from './signer';

const DEFAULT_ORDER = 'publickey,keyboard-interactive,password';
const RSA_SIGNATURES = { sha1: 'ssh-rsa', sha256: 'rsa-sha2-256', sha512: 'rsa-sha2-512' };
/** A server that keeps reporting partial success would otherwise keep a login going for ever. */
const MAX_STAGES = 10;

/** Chooses each next way to log in from what the server still accepts, in OpenSSH's order. */
export class Login {
  /** Set where the host key is in doubt: then nothing that a person types is sent. */
  keysOnly = false;
  private accepted: string[] | undefined;
  private stages = 0;
  private remaining: Identity[];
  private current: Identity | undefined;
  private tries = { password: 0, interactive: 0 };
  private sawPrompt = false;
  private readonly tried: string[] = [];
  private readonly skipped: string[];
  private readonly username: string;

  constructor(
    private readonly attempt: Attempt,
    private readonly identities: Identities,
    private readonly abandon: (error: unknown) => void,
  ) {
    this.remaining = [...identities.offered];
    this.skipped = [...identities.skipped];
    this.username = attempt.host.options.user;
  }

  onAnswer(methods: string[], partial: boolean): void {
    this.attempt.environment.log(
      `${partial ? 'partly accepted; ' : ''}the server takes ${methods.join(', ')}`,
    );
    this.accepted = methods;
    if (!partial) return;
    this.stages++;
    this.tries = { password: 0, interactive: 0 };
    this.remaining = this.identities.offered.filter((identity) => identity !== this.current);
  }

  /** Rejects when there is nothing left to try. */
  async next(): Promise<AnyAuthMethod> {
    if (!this.accepted) return { type: 'none', username: this.username };
    const { preferredAuthentications, gssapiAuthentication } = this.attempt.host.options;
    // GSSAPI is on in Debian's stock config, so it is a reason to change transport only once keys have failed.
    const order = preferredAuthentications ?? DEFAULT_ORDER.replace(',', ',gssapi-with-mic,');
    for (const method of this.stages > MAX_STAGES ? [] : order.split(',')) {
      if (!this.accepted.includes(method)) continue;
      if (
        method === 'gssapi-with-mic' &&
        gssapiAuthentication &&
        this.attempt.environment.transport === 'auto'
      ) {
        throw new NeedsOpenSsh('the server offers GSSAPI');
      }
      const step = await this.begin(method);
      if (step) return step;
    }
    throw this.failure('the login was refused');
  }

  failure(cause: string): LoginError {
    const keys = this.tried.filter((item) => item.startsWith('key '));
    const tried =
      keys.length > 3
        ? [plural(keys.length, 'key'), ...this.tried.filter((item) => !keys.includes(item))]
        : this.tried;
    const parts = [
      `${cause} for ${this.username}: tried ${[...new Set(tried)].join(', ') || 'nothing'}`,
      `the server accepts ${this.accepted?.join(', ') || 'nothing'}`,
      ...new Set(this.skipped),
    ];
    return new LoginError(parts.join('; '));
  }

  private async begin(method: string): Promise<AnyAuthMethod | undefined> {
    const { host, prompter, environment } = this.attempt;
    if (method === 'publickey') return this.nextKey();
    const enabled =
      (method === 'password' && host.options.passwordAuthentication) ||
      (method === 'keyboard-interactive' && host.options.kbdInteractiveAuthentication);
    if (!enabled || this.keysOnly) return undefined;
    if (!prompter.interactive) {
      this.skipped.push('there is nobody to ask for a password');
      return undefined;
    }
    const tries = method === 'password' ? this.tries.password++ : this.tries.interactive++;
    if (tries >= host.options.numberOfPasswordPrompts) return undefined;
    // A server that ended the last round without asking anything will not ask in the next.
    if (method !== 'password' && tries > 0 && !this.sawPrompt) return undefined;
    this.current = undefined;
    this.tried.push(method);
    environment.log(`trying ${method}`);
    const details = tries > 0 ? ['That was refused. Try again.'] : [];
    if (method !== 'password') return this.interactive(details);
    const prompt = `${this.username}@${host.options.hostKeyAlias ?? host.options.hostName}'s password: `;
    return { type: 'password', username: this.username, password: await this.ask({ prompt }, details) };
  }

  private ask({ prompt, echo }: Prompt, details: string[]): Promise<string> {
    const { host, prompter, signal } = this.attempt;
    const title = `Log in to ${host.name}`;
    return prompter.ask(
      { kind: echo ? 'text' : 'secret', title, details, prompt, reusable: asksForPassword(prompt) },
      signal,
    );
  }

  private interactive(details: string[]): KeyboardInteractiveAuthMethod {
    this.sawPrompt = false;
    const answerAll = async (heading: string[], prompts: Prompt[]): Promise<string[]> => {
      this.sawPrompt = true;
      const answers: string[] = [];
      for (const prompt of prompts) answers.push(await this.ask(prompt, [...details.splice(0), ...heading]));
      return answers;
    };
    return {
      type: 'keyboard-interactive',
      username: this.username,
      prompt: (name, instructions, _language, prompts, finish) => {
        answerAll([name, instructions].filter(Boolean), prompts).then(finish).catch(this.abandon);
      },
    };
  }

  private async nextKey(): Promise<AnyAuthMethod | undefined> {
    for (this.current = this.remaining.shift(); this.current; this.current = this.remaining.shift()) {
      try {
        return await this.offer(this.current);
      } catch (error) {
        if (!(error instanceof UnusableKey)) throw error;
        this.skipped.push(error.message);
      }
    }
    return undefined;
  }

  private async offer(identity: Identity): Promise<AnyAuthMethod> {
    const { pubkeyAcceptedAlgorithms, requiredRSASize } = this.attempt.host.options;
    let unlocked: PrivateKey | undefined;
    let publicKey = identity.publicKey;
    let sign: Sign;
    if (identity.source === 'agent') {
      publicKey = identity.publicKey;
      sign = signWithAgent(identity.socket, publicKey);
    } else {
      // Without its public half, a key must be opened before it can even be offered.
      if (!publicKey || identity.file.exposed) unlocked = await unlock(identity.file, this.attempt);
      publicKey = unlocked ? publicHalf(unlocked) : (publicKey as NonNullable<typeof publicKey>);
      sign = async (data, hash) => (unlocked ?? (await unlock(identity.file, this.attempt))).sign(data, hash);
    }
    const label =
      identity.source === 'file'
        ? identity.file.path
        : `${publicKey.comment || fingerprint(publicKey)} (agent)`;
    const allowed = algorithmsOf(publicKey).filter((name) => pubkeyAcceptedAlgorithms.names.includes(name));
    if (!isPlainKey(publicKey)) throw new UnusableKey(`${label} needs the system's ssh`);
    if (allowed.length === 0) throw new UnusableKey(`${label} is ruled out by PubkeyAcceptedAlgorithms`);
    if (isRsaBelow(requiredRSASize, publicKey))
      throw new UnusableKey(`${label} is under ${requiredRSASize} bits`);
    this.tried.push(`key ${label}`);
    this.attempt.environment.log(`offering ${label} ${fingerprint(publicKey)}`);

    const agent = new OneKeyAgent(publicKey, async (data, hash) => {
      try {
        if (hash && !allowed.includes(RSA_SIGNATURES[hash])) {
          if (hash !== 'sha1')
            throw new NeedsOpenSsh(`ssh2 would sign with ${RSA_SIGNATURES[hash]}, which is ruled out`);
          throw new UnusableKey(
            `the server takes ${label} only with SHA-1 (PubkeyAcceptedAlgorithms +ssh-rsa allows it)`,
          );
        }
        return await sign(data, hash);
      } catch (error) {
        if (error instanceof UnusableKey) this.skipped.push(error.message);
        else this.abandon(error);
        throw error;
      }
    });
    return { type: 'agent', username: this.username, agent };
  }
}
