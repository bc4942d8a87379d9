import type { AnyAuthMethod, Client, KeyboardInteractiveAuthMethod, Prompt, SignerAuthMethod } from 'ssh2';
import { plural } from '../../base/format';
import type { ConnectAttempt } from '../connection';
import { AlwaysNeedsOpenSsh, LoginError } from '../errors';
import type { Identities, Identity } from '../keys/identities';
import { fingerprint } from '../keys/public-key';
import type { LoginDeadline } from '../login-deadline';
import { methodOrder, QUICK_ANSWER_MILLISECONDS } from '../login-methods';
import { canAnswer, type Question } from '../prompter';
import { type Asker, passwordQuestion, serverQuestion } from '../questions';
import { type KeyOffer, KeyOffers } from './key-offers';
import { UnusableKey } from './unlock';

/** A server that keeps reporting partial success would otherwise keep a login going for ever. */
const MAX_STAGES = 10;
const NOBODY = 'there is nobody to ask for a password';

type Step = AnyAuthMethod | SignerAuthMethod;

/**
 * Chooses each authentication method in turn from those that the server still accepts, in OpenSSH's order.
 */
export class Ssh2Login {
  /** Set if the host key has changed. Nothing that the user types is then sent to the server. */
  keysOnly = false;
  private accepted: string[] | undefined;
  private stages = 0;
  private lastStepAt = 0;
  private readonly keys: KeyOffers;
  private identities: Promise<Identity[]> | undefined;
  private offered = new Set<Identity>();
  private current: Identity | undefined;
  private tries = { password: 0, interactive: 0 };
  private sawPrompt = false;
  /**
   * We abandoned the last step ourselves, so ssh2 will call `next` with the server's previous answer again.
   */
  private hasDeclined = false;
  private readonly tried: string[] = [];
  private readonly skipped: string[] = [];
  private readonly username: string;

  constructor(
    private readonly attempt: ConnectAttempt,
    private readonly client: Client,
    private readonly deadline: LoginDeadline,
    private readonly abandon: (error: unknown) => void,
  ) {
    this.keys = new KeyOffers(attempt, client);
    this.username = attempt.host.options.user;
  }

  /** To be called before the first step. */
  use(identities: Identities): void {
    this.keys.found = identities;
    this.skipped.push(...identities.skipped);
  }

  /**
   * Chooses the next step, given the server's answer to the last one, if any. Rejects when there is nothing
   * left to try.
   */
  async next(methods: string[] | null, partial: boolean | null): Promise<Step> {
    this.deadline.expect('login');
    this.lastStepAt = performance.now();
    // List the agent's keys while the server answers the first request.
    this.identities ??= this.keys.identities((problem) => this.skipped.push(problem));
    if (!methods) return { type: 'none', username: this.username };
    if (!this.hasDeclined) this.onAnswer(methods, partial === true);
    this.hasDeclined = false;
    const { host, environment } = this.attempt;
    for (const method of this.stages > MAX_STAGES ? [] : methodOrder(this.attempt)) {
      if (!methods.includes(method)) continue;
      if (
        method === 'gssapi-with-mic' &&
        host.options.gssapiAuthentication &&
        environment.transport === 'auto'
      )
        throw new AlwaysNeedsOpenSsh('the server offers GSSAPI');
      const step = await (method === 'publickey' ? this.nextKey() : this.nextSecret(method));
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

  /**
   * Whether the login used only keys, too quickly for a person to have approved it. Read this right as the
   * login succeeds.
   */
  get wasUnattended(): boolean {
    const usedKeysAlone = this.tried.every((item) => item.startsWith('key '));
    const wasQuick = performance.now() - this.lastStepAt < QUICK_ANSWER_MILLISECONDS;
    return usedKeysAlone && wasQuick && !this.keys.wasAgentSlow;
  }

  get hasTried(): boolean {
    return this.tried.length > 0;
  }

  private onAnswer(methods: string[], partial: boolean): void {
    this.attempt.environment.log(
      `${partial ? 'partly accepted; ' : ''}the server takes ${methods.join(', ')}`,
    );
    this.accepted = methods;
    if (!partial) return;
    this.stages++;
    this.tries = { password: 0, interactive: 0 };
    this.offered = new Set(this.current && [this.current]);
  }

  private get asker(): Asker {
    const { name, options } = this.attempt.host;
    const hostKey = fingerprint({ blob: this.client.session.hostKey });
    return { name, hostKey, account: `${this.username}@${options.hostKeyAlias ?? options.hostName}` };
  }

  private async nextSecret(method: string): Promise<Step | undefined> {
    const { host, prompter, environment } = this.attempt;
    const isPassword = method === 'password';
    const enabled = isPassword
      ? host.options.passwordAuthentication
      : method === 'keyboard-interactive' && host.options.kbdInteractiveAuthentication;
    if (!enabled || this.keysOnly) return undefined;
    if (isPassword ? !canAnswer(prompter, 'password') : host.options.batchMode) {
      this.skipped.push(NOBODY);
      return undefined;
    }
    const tries = isPassword ? this.tries.password++ : this.tries.interactive++;
    if (tries >= host.options.numberOfPasswordPrompts) return undefined;
    // A server that ended the last round without asking anything will not ask in the next.
    if (!isPassword && tries > 0 && !this.sawPrompt) return undefined;
    this.current = undefined;
    this.tried.push(method);
    environment.log(`trying ${method}`);
    this.deadline.expect('approval');
    const details = tries > 0 ? ['That was refused. Try again.'] : [];
    if (!isPassword) return this.interactive(details);
    const password = await this.ask(passwordQuestion(this.asker, details));
    return { type: 'password', username: this.username, password };
  }

  private async ask(question: Question): Promise<string> {
    const { prompter, signal } = this.attempt;
    const nobody = (): never => {
      signal.throwIfAborted();
      this.skipped.push(NOBODY);
      throw this.failure('the login was refused');
    };
    if (prompter.interactive) return prompter.ask(question, signal);
    return canAnswer(prompter, question.secret) ? prompter.ask(question, signal).catch(nobody) : nobody();
  }

  private interactive(details: string[]): KeyboardInteractiveAuthMethod {
    const { host, prompter } = this.attempt;
    this.sawPrompt = false;
    const answerAll = async (heading: string[], prompts: Prompt[]): Promise<string[]> => {
      this.deadline.expect();
      if (prompts.length === 0 && heading.length > 0)
        prompter.tell({ kind: 'request', host: host.name, text: heading.join('\n') });
      const answers: string[] = [];
      for (const { prompt, echo = false } of prompts) {
        this.sawPrompt = true;
        const above = [...details.splice(0), ...heading.splice(0)];
        answers.push(await this.ask(serverQuestion(this.asker, prompt, echo, above)));
      }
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

  private async nextKey(): Promise<Step | undefined> {
    for (const identity of await this.deadline.pausedFor(this.identities ?? Promise.resolve([]))) {
      if (this.offered.has(identity)) continue;
      this.offered.add(identity);
      this.current = identity;
      const offer = await this.keys.offer(identity).catch(this.skipKey);
      if (offer) return this.stepFor(offer);
    }
    return undefined;
  }

  private stepFor(offer: KeyOffer): SignerAuthMethod {
    this.tried.push(`key ${offer.label}`);
    const sign: SignerAuthMethod['sign'] = (done) => {
      const signed = this.deadline.pausedFor(offer.sign()).catch(this.skipKey);
      signed
        .then((request) => {
          this.hasDeclined = !request;
          done(request);
        })
        .catch(this.abandon);
    };
    return { ...offer, sign };
  }

  private readonly skipKey = (error: unknown): undefined => {
    if (!(error instanceof UnusableKey)) throw error;
    this.skipped.push(error.message);
    return undefined;
  };
}
